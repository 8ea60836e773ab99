// The checked attempts, for the members that `quick` has left, or for all if it was not launched.
#include "launch.h"
// After the choice of layout.
#include "../kernel/rescue.h"

JAXIPM_KERNEL(rescue) {
    using namespace jaxipm;
    const Outputs& out = launch.batch.out;
    const bool is_first = !has_quick_attempts(launch.batch);
    launch.for_each<Rescue>(
        JAXIPM_THREAD, [&](Index member) { return is_first || out.status[member] == kLeftOver; },
        [&](Rescue& solver, Index member) {
            solver.solve(member, is_first ? 0 : out.iterations[member]);
        });
}
