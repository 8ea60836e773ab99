// A stand-in for CUDA's driver, which runs the GPU's kernels on the host, in the GPU's layout.
//
// Work is queued and runs only when its stream is waited for. Memory comes full of NaNs, with a
// guard after it. A call fails outside the stream's context, or outside the memory handed out.
#include "cuda/launch.h"
// After the choice of layout.
#include <algorithm>
#include <cstdio>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "cuda/mark_nonzeros.cc"
#include "cuda/precise_tangent.cc"
#include "cuda/quick.cc"
#include "cuda/rescue.cc"
#include "cuda/tangent.cc"
#include "host/job.h"

using jaxipm::Index;
using jaxipm::Launch;

// `StandIn` in `stand_in.py` sets and reads it.
struct State {
    Index most_bytes;  // of one allocation
    Index capability;
    Index fails_launches;
    Index largest_request, launches, waits, modules;
    char failure[200];
};

extern "C" {
State state;
const char* (*launch_on_gpu)(const jaxipm::Description*, void* const*, void*,
                             void* (*)(void*, Index), void*);
}

namespace {

enum Result {
    kSuccess,
    kInvalidValue,
    kInvalidContext = 201,
    kNotFound = 500,
    kLaunchFailed = 719
};

constexpr Index kGuard = 4096;
constexpr char kPoison = char(0xff);

using Kernel = void(const Launch&, Index);
const std::map<std::string, Kernel*> kKernels = {{"mark_nonzeros", mark_nonzeros},
                                                 {"quick", quick},
                                                 {"rescue", rescue},
                                                 {"tangent", tangent},
                                                 {"precise_tangent", precise_tangent}};

struct Stream {
    std::vector<std::function<void()>> queue;
    std::vector<std::vector<char>> allocations;

    bool holds(const void* address, Index bytes) const {
        const char* first = static_cast<const char*>(address);
        return std::any_of(allocations.begin(), allocations.end(), [&](const auto& memory) {
            return first >= memory.data() &&
                   first + bytes + kGuard <= memory.data() + memory.size();
        });
    }

    bool guards_are_whole() const {
        return std::all_of(allocations.begin(), allocations.end(), [](const auto& memory) {
            return std::count(memory.end() - kGuard, memory.end(), kPoison) == kGuard;
        });
    }

    void drain() {
        for (const auto& work : queue) work();
        queue.clear();
    }
};

// There is one context for each compute capability.
thread_local void* current = nullptr;
void* context() { return reinterpret_cast<void*>(state.capability); }

int enqueue(Stream* stream, bool is_valid, std::function<void()> work) {
    if (current != context()) return kInvalidContext;
    if (!is_valid) return kInvalidValue;
    stream->queue.push_back(std::move(work));
    return kSuccess;
}

void* allocate(void* stream, Index bytes) {
    state.largest_request = std::max(state.largest_request, bytes);
    if (bytes > state.most_bytes) return nullptr;
    return static_cast<Stream*>(stream)->allocations.emplace_back(bytes + kGuard, kPoison).data();
}

bool is_on_device(const jaxipm::Structure& s, const Stream& stream) {
    const jaxipm::Elimination& e = s.elimination;
    const void* arrays[] = {s.column_start, s.row,  s.early, e.node,   e.sign,         e.start,
                            e.row,          e.slot, e.pivot, e.target, e.update_start, e.update};
    return std::all_of(std::begin(arrays), std::end(arrays),
                       [&](const void* array) { return !array || stream.holds(array, 0); });
}

}  // namespace

// The signatures are those of `cuda.h`.
extern "C" {

int cuDriverGetVersion(int* version) { return *version = 12080, kSuccess; }
int cuGetErrorString(int error, const char** words) {
    *words = error == kLaunchFailed ? "unspecified launch failure" : nullptr;
    return *words ? kSuccess : kInvalidValue;
}
int cuStreamGetCtx(Stream*, void** found) { return *found = context(), kSuccess; }
int cuCtxPushCurrent_v2(void* pushed) {
    return current ? kInvalidContext : (current = pushed, kSuccess);
}
int cuCtxPopCurrent_v2(void** popped) {
    return *popped = std::exchange(current, nullptr), kSuccess;
}
int cuCtxGetDevice(int* device) { return *device = 0, current ? kSuccess : kInvalidContext; }
int cuDeviceGetAttribute(int* value, int attribute, int) {
    *value = int(attribute == 75 ? state.capability / 10 : state.capability % 10);
    return attribute == 75 || attribute == 76 ? kSuccess : kInvalidValue;
}

// An image is the name of its kernel.
int cuModuleLoadData(const void** module, const void* image) {
    state.modules++;
    *module = image;
    return current ? kSuccess : kInvalidContext;
}
int cuModuleGetFunction(Kernel** function, const void* module, const char* name) {
    if (std::string(name) != static_cast<const char*>(module)) return kNotFound;
    *function = kKernels.at(name);
    return kSuccess;
}

int cuMemsetD8Async(char* to, unsigned char value, size_t bytes, Stream* stream) {
    return enqueue(stream, stream->holds(to, Index(bytes)), [=] { std::memset(to, value, bytes); });
}
int cuMemcpyHtoDAsync_v2(char* to, const char* from, size_t bytes, Stream* stream) {
    const std::vector<char> staged(from, from + bytes);
    return enqueue(stream, stream->holds(to, Index(bytes)),
                   [=] { std::copy(staged.begin(), staged.end(), to); });
}
int cuMemcpyDtoHAsync_v2(char* to, const char* from, size_t bytes, Stream* stream) {
    return enqueue(stream, !stream->holds(to, 0), [=] { std::memcpy(to, from, bytes); });
}
int cuStreamSynchronize(Stream* stream) {
    state.waits++;
    stream->drain();
    return kSuccess;
}

int cuLaunchKernel(Kernel* kernel, unsigned blocks, unsigned grid_y, unsigned grid_z,
                   unsigned width, unsigned block_y, unsigned block_z, unsigned, Stream* stream,
                   void** arguments, void** extra) {
    static_assert(sizeof(Launch) <= 4096, "the most that a kernel's parameters may take");
    if (state.fails_launches) return kLaunchFailed;
    state.launches++;
    const Launch launch = *static_cast<const Launch*>(arguments[0]);
    const bool is_valid = blocks > 0 && width == jaxipm::kWarp &&
                          grid_y * grid_z * block_y * block_z == 1 && !extra &&
                          launch.threads == Index{blocks} * width &&
                          stream->holds(launch.workspace, blocks * launch.warp_bytes) &&
                          is_on_device(launch.structure, *stream);
    return enqueue(stream, is_valid, [=] {
        for (Index thread = launch.threads - 1; thread >= 0; thread--) kernel(launch, thread);
    });
}

// As `Work` in `host/job.h`, so that every call for the CPU can be sent through the launcher.
int stand_in_work(const jaxipm::Description* description, void* const* arrays,
                  jaxipm::Progress* progress) {
    if (__atomic_exchange_n(&progress->taken, 1, __ATOMIC_RELAXED)) return 0;
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    Stream stream;
    const char* failure = launch_on_gpu(description, arrays, &stream, allocate, &stream);
    if (!failure) stream.drain();
    if (!stream.guards_are_whole()) failure = "a kernel wrote past its memory";
    if (current) failure = "the context was left current";
    std::snprintf(state.failure, sizeof(state.failure), "%s", failure ? failure : "");
    return failure != nullptr;
}
}
