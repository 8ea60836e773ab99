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
        const jaxipm::Batch batch = jaxipm::make_batch(*description, arrays, progress);
        batch.task == jaxipm::kSolve
            ? jaxipm::work<jaxipm::Solving>(batch, &progress->taken)
            : jaxipm::work<jaxipm::Differentiating>(batch, &progress->taken);
        return 0;
    } catch (const std::exception& error) {
        __atomic_store_n(&progress->cancelled, 1, __ATOMIC_RELAXED);
        return dynamic_cast<const jaxipm::TooLarge*>(&error) ? 2 : 1;
    }
}
