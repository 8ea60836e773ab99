// Either task of a derivative. A member for which float64 is not accurate gets NaN.
#include "launch.h"
// After the choice of layout.
#include "../kernel/tangent.h"

JAXIPM_KERNEL(tangent) {
    using namespace jaxipm;
    launch.for_each<Tangents<double, double>>(
        JAXIPM_THREAD, [](Index) { return true; },
        [&](auto& tangents, Index member) {
            Members<double> one;
            one.add(member);
            if (launch.batch.task == kFindActive) return tangents.find_active(one);
            tangents.solve(one, [&](Index failed) { tangents.store_failure(failed); });
        });
}
