// Sets a float of the workspace to 1 for each entry of `A_eq` that is nonzero in any member.
#include "launch.h"

JAXIPM_KERNEL(mark_nonzeros) {
    using namespace jaxipm;
    const Input& block = launch.batch.in.A_eq.values;
    const Index members = block.stride == 0 ? 1 : launch.batch.size;
    // Neighbouring threads read neighbouring entries. Threads to spare share out the members.
    const Index groups = max<Index>(launch.threads / block.size, 1);
    block.visit([&](const auto* data) {
        for (Index task = JAXIPM_THREAD; task < groups * block.size; task += launch.threads) {
            const Index entry = task % block.size;
            Index member = task / block.size;
            while (member < members && data[member * block.stride + entry] == 0) member += groups;
            if (member < members) reinterpret_cast<float*>(launch.workspace)[entry] = 1;
        }
    });
}
