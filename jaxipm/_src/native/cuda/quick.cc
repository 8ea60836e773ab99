// The quick attempts, for every member.
#include "launch.h"
// After the choice of layout.
#include "../kernel/attempts.h"

namespace jaxipm {

// Takes the place of a `Rescue`, which would hold up the rest of the warp.
struct Deferral {
    const Outputs& out;

    const Deferral& rescue() const { return *this; }

    void solve(Index member, double spent) const {
        out.status[member] = kLeftOver;
        out.iterations[member] = int(spent);
    }

    template <class... Optimum>
    void make_basic(Index member, double spent, const Optimum&...) const {
        solve(member, spent);
    }
};

}  // namespace jaxipm

JAXIPM_KERNEL(quick) {
    using namespace jaxipm;
    const Deferral deferral{launch.batch.out};
    launch.for_each<QuickAttempts<float, double>>(
        JAXIPM_THREAD, [](Index) { return true; },
        [&](auto& attempts, Index member) { attempts.attempt(member, member + 1, deferral); });
}
