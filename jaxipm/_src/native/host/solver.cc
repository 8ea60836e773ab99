// The library that solves. It is built once for each instruction set.
#include "job.h"
#include "worker.h"

using jaxipm::Description;
using jaxipm::Progress;

// As `Work` in `job.h`.
extern "C" [[gnu::visibility("default")]] int jaxipm_work(const Description* description,
                                                          void* const* arrays, Progress* progress) {
    const jaxipm::FlushToZero flush;
    try {
        jaxipm::work(jaxipm::make_batch(*description, arrays, progress), &progress->taken);
        return 0;
    } catch (const std::exception&) {
        __atomic_store_n(&progress->cancelled, 1, __ATOMIC_RELAXED);
        return 1;
    }
}
