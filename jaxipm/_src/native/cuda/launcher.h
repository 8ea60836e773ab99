// Solves a batch that lies on a GPU: it finds the pattern, plans on the host, and launches.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "launch.h"
// After the choice of layout.
#include "../host/analysis.h"
#include "../kernel/attempts.h"
#include "../kernel/rescue.h"
#include "../kernel/tangent.h"
#include "driver.h"

namespace jaxipm {

// More threads than any GPU keeps resident, at the 200 registers that these kernels take.
constexpr Index kMostThreads = Index{1} << 16;
// Fewer threads each take more members, so no batch needs more than this, or than one warp does.
constexpr Index kMostWorkspace = Index{1} << 30;

// The compiled kernels. A context loads each when it first needs it.
class Kernels {
  public:
    // `name` is that of the kernel and of its source.
    void add(int capability, const std::string& name, std::string image) {
        const std::lock_guard lock(mutex_);
        images_[{capability, name}] = std::move(image);
    }

    void* function(const Driver& driver, const Context& context, const std::string& name) {
        const std::lock_guard lock(mutex_);
        void*& found = functions_[{context.handle(), name}];
        if (found) return found;
        const auto image = images_.find({context.capability(), name});
        if (image == images_.end()) throw std::runtime_error("no kernel was compiled for this GPU");
        void* module = nullptr;
        driver("cuModuleLoadData", &module, image->second.c_str());
        driver("cuModuleGetFunction", &found, module, name.c_str());
        return found;
    }

  private:
    std::mutex mutex_;
    std::map<std::pair<int, std::string>, std::string> images_;
    std::map<std::pair<void*, std::string>, void*> functions_;
};

// One call. Its work is queued on the stream, and only the pattern is waited for.
class Launcher {
  public:
    // Gives device memory that lasts as long as this call's work on the stream, or null.
    using Allocate = std::function<void*(Index bytes)>;

    Launcher(const Driver& driver, Kernels& kernels, void* stream, Allocate allocate)
        : driver_(driver),
          kernels_(kernels),
          context_(driver, stream),
          stream_(stream),
          allocate_(std::move(allocate)) {}

    void run(const Batch& batch) {
        if (batch.size == 0) return;
        const auto analysis = Analysis::of(pattern(batch));
        const Structure& s = analysis->structure;
        const Launch launch{batch, uploaded(s), nullptr, 0, 0};
        if (batch.task == kSolve) {
            if (!has_quick_attempts(batch)) return run_all({step<Rescue>("rescue", s, launch)});
            return run_all({step<QuickAttempts<float, double>>("quick", s, launch),
                            step<Rescue>("rescue", s, launch)});
        }
        const Step first = step<Tangents<double, double>>("tangent", s, launch);
        if (batch.task == kFindActive) return run_all({first});
        const auto precise = analysis->with_rows_last();
        const Launch again{batch, uploaded(precise->structure), nullptr, 0, 0};
        run_all(
            {first, step<Tangents<double, Twofold>>("precise_tangent", precise->structure, again)});
    }

  private:
    struct Step {
        const char* kernel;
        Launch launch;
    };

    template <class Solver>
    static Step step(const char* kernel, const Structure& on_host, Launch launch) {
        Arena arena;
        [[maybe_unused]] const Solver measured(arena, on_host, launch.batch);
        launch.warp_bytes = arena.used();
        return {kernel, launch};
    }

    static Index warps_for(Index tasks) {
        return round_up(min(tasks, kMostThreads), kWarp) / kWarp;
    }

    // The steps share one workspace.
    void run_all(std::vector<Step> steps) {
        const Index warps = warps_for(steps.front().launch.batch.size);
        Index least = 0;
        for (const Step& each : steps) least = max(least, each.launch.warp_bytes);
        Index bytes = min(warps * least, max(least, kMostWorkspace));
        void* workspace = nullptr;
        while (!(workspace = allocate_(bytes))) {
            if (bytes == least) throw std::bad_alloc();
            bytes = max(bytes / 4, least);
        }
        for (Step& each : steps) {
            each.launch.workspace = static_cast<char*>(workspace);
            start(each, min(warps, bytes / each.launch.warp_bytes));
        }
    }

    void start(Step step, Index warps) {
        step.launch.threads = warps * kWarp;
        void* arguments[] = {&step.launch};
        driver_("cuLaunchKernel", kernels_.function(driver_, context_, step.kernel),
                unsigned(warps), 1U, 1U, unsigned{kWarp}, 1U, 1U, 0U, stream_, &arguments[0],
                static_cast<void**>(nullptr));
    }

    char* allocate(Index bytes) const {
        void* memory = allocate_(bytes);
        if (!memory) throw std::bad_alloc();
        return static_cast<char*>(memory);
    }

    // One pattern holds all members. It is found on the host, from the indices of each block or
    // from the marks of its nonzeros.
    Pattern pattern(const Batch& batch) {
        Batch on_host = batch;
        std::deque<std::vector<char>> copies;
        const auto fetch = [&](const void* from, size_t bytes) {
            char* to = copies.emplace_back(bytes).data();
            if (bytes > 0) driver_("cuMemcpyDtoHAsync_v2", to, from, bytes, stream_);
            return to;
        };
        for (Block* block : {&on_host.in.A_eq, &on_host.in.A_ub}) {
            if (block->indexed()) {
                for (Input* indices : {&block->rows, &block->columns})
                    indices->data = fetch(indices->data, indices->size * sizeof(int));
            } else if (const Index size = block->values.size) {
                const size_t bytes = size * sizeof(float);
                Launch launch{batch, {}, allocate(Index(bytes)), 0, 0};
                launch.batch.in.A_eq = *block;
                driver_("cuMemsetD8Async", launch.workspace, static_cast<unsigned char>(0), bytes,
                        stream_);
                start({"mark_nonzeros", launch},
                      warps_for(block->values.stride ? size * batch.size : size));
                block->values = {kFloat32, 0, size, fetch(launch.workspace, bytes)};
            }
        }
        driver_("cuStreamSynchronize", stream_);
        return find_pattern(on_host, 0, 1);
    }

    // Calls `use(array, count)` for each array of a structure.
    template <class Use>
    static void for_each_array(Structure& s, const Structure& on_host, Use use) {
        static_assert(sizeof(Structure) == 20 * sizeof(Index), "list every array below");
        use(s.early, s.m);
        if (!s.sparse) return;
        const Elimination& known = on_host.elimination;
        const Index nodes = s.n + s.m, nonzeros = on_host.column_start[s.n];
        Index targets = 0;
        for (Index k = 0; k < known.head; k++) {
            const int* start =
                k < known.direct ? on_host.column_start + known.node[k] : known.start + k;
            const Index count = start[1] - start[0];
            if (count <= tuning::kLongestShortColumn) targets += count * (count - 1) / 2;
        }
        Elimination& plan = s.elimination;
        use(s.column_start, s.n + 1);
        use(s.row, nonzeros);
        use(plan.node, nodes);
        use(plan.sign, nodes);
        use(plan.start, known.head + 1);
        use(plan.row, known.start[known.head]);
        use(plan.slot, nonzeros);
        use(plan.pivot, nodes);
        use(plan.target, targets);
        use(plan.update_start, nodes + 1);
        use(plan.update, known.update_start[nodes]);
    }

    // The same structure on the device, by one copy.
    Structure uploaded(const Structure& on_host) const {
        Structure s = on_host;
        Index bytes = Arena::kAlignment;
        const auto room = [](const auto* array, Index count) {
            return round_up(count * Index{sizeof(*array)}, Arena::kAlignment);
        };
        for_each_array(s, on_host, [&](auto* array, Index count) { bytes += room(array, count); });
        char* on_device = allocate(bytes);
        std::vector<char> packed(bytes);
        Index used = 0;
        for_each_array(s, on_host, [&](auto*& array, Index count) {
            std::copy_n(reinterpret_cast<const char*>(array), count * sizeof(*array),
                        &packed[used]);
            array = reinterpret_cast<decltype(+array)>(on_device + used);
            used += room(array, count);
        });
        // The driver has read pageable memory by the time that it returns.
        driver_("cuMemcpyHtoDAsync_v2", on_device, packed.data(), size_t(bytes), stream_);
        return s;
    }

    const Driver& driver_;
    Kernels& kernels_;
    const Context context_;
    void* stream_;
    Allocate allocate_;
};

}  // namespace jaxipm
