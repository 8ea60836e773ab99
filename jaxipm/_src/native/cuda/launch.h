// What the launcher gives each kernel. Every source of this folder includes it first, since it
// chooses the layout of `kernel/`: one LP in each thread, on arrays that a warp interleaves.
#pragma once

#define JAXIPM_INTERLEAVED

#include "../kernel/batch.h"
#include "../kernel/structure.h"

namespace jaxipm {

// The status of a member that `quick` leaves to `rescue`.
constexpr int kLeftOver = -1;

// A vertex is found by the rescue, from an optimum that it must hold in float64.
inline bool has_quick_attempts(const Batch& batch) { return batch.vertex == 0; }

// All addresses are on the device.
struct Launch {
    Batch batch;
    Structure structure;
    char* workspace;
    Index warp_bytes;
    Index threads;

    // Calls `use(solver, member)` for the members of a thread that are `wanted`. Each thread skips
    // to its next one first, so that the threads of a warp solve together.
    template <class Solver, class Wanted, class Use>
    JAXIPM_INLINE void for_each(Index thread, Wanted wanted, Use use) const {
        const auto next = [&](Index member) {
            while (member < batch.size && !wanted(member)) member += threads;
            return member;
        };
        Index member = next(thread);
        if (member >= batch.size) return;
        Arena arena(workspace + thread / kWarp * warp_bytes, int(thread % kWarp));
        Solver solver(arena, structure, batch);
        for (; member < batch.size; member = next(member + threads)) use(solver, member);
    }
};

}  // namespace jaxipm

// A block is one warp. On the host, a stand-in for the driver calls each thread in turn.
#ifdef __CUDACC__
#define JAXIPM_KERNEL(name) extern "C" __global__ void name(const jaxipm::Launch launch)
#define JAXIPM_THREAD (jaxipm::Index{blockIdx.x} * jaxipm::kWarp + threadIdx.x)
#else
#define JAXIPM_KERNEL(name) void name(const jaxipm::Launch& launch, jaxipm::Index host_thread)
#define JAXIPM_THREAD host_thread
#endif
