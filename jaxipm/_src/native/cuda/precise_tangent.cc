// The system of a derivative in twofold precision, for the members that `tangent` left as NaN.
#include "launch.h"
// After the choice of layout.
#include "../kernel/tangent.h"

JAXIPM_KERNEL(precise_tangent) {
    using namespace jaxipm;
    const Batch& batch = launch.batch;
    const Input first_entries{batch.result_type, batch.n, batch.n, batch.out.x};
    launch.for_each<Tangents<double, Twofold>>(
        JAXIPM_THREAD, [&](Index member) { return !is_finite(first_entries.scalar(member)); },
        [&](auto& tangents, Index member) {
            Members<double> one;
            one.add(member);
            tangents.solve(one, [&](Index failed) { tangents.store_failure(failed); });
        });
}
