// The library that XLA calls on a GPU. `gpu.py` gives it the driver and the compiled kernels.
#include "launcher.h"
// After the choice of layout.
#include <memory>

#include "../host/job.h"
#include "xla/ffi/api/ffi.h"

namespace {

namespace ffi = xla::ffi;
using namespace jaxipm;

// Both are set before the first call.
std::unique_ptr<const Driver> driver;
Kernels kernels;

// Null, or why `action` failed. The text lasts until this thread's next failure.
template <class Action>
const char* failure_of(Action action) {
    thread_local std::string text;
    try {
        action();
        return nullptr;
    } catch (const std::bad_alloc&) {
        text = "there is no room on the GPU for the workspace of 32 of these LPs";
    } catch (const TooLarge&) {
        text = "the factor of this LP would have more than 2^28 entries";
    } catch (const std::exception& error) {
        text = error.what();
    }
    return text.c_str();
}

}  // namespace

#pragma GCC visibility push(default)

extern "C" const char* jaxipm_cuda_open(const char* path, int* version) {
    return failure_of([&] {
        driver = std::make_unique<const Driver>(path);
        (*driver)("cuDriverGetVersion", version);
    });
}

extern "C" void jaxipm_cuda_add(int capability, const char* kernel, const char* image,
                                size_t size) {
    kernels.add(capability, kernel, {image, size});
}

// `allocate(owner, bytes)` is as `Launcher::Allocate`.
extern "C" const char* jaxipm_cuda_launch(const Description* description, void* const* arrays,
                                          void* stream, void* (*allocate)(void*, Index),
                                          void* owner) {
    return failure_of([&] {
        const Progress unused{};
        Batch batch = make_batch(*description, arrays, &unused);
        batch.cancelled = nullptr;
        Launcher(*driver, kernels, stream, [=](Index bytes) {
            return allocate(owner, bytes);
        }).run(batch);
    });
}

// XLA hands out its scratch memory in the order of the stream, so the kernels may outlast the call.
static ffi::Error run(void* stream, ffi::ScratchAllocator scratch, ffi::Span<const int64_t> numbers,
                      int64_t /* most_threads */, ffi::RemainingArgs operands,
                      ffi::RemainingRets results) {
    Description description{};
    if (numbers.size() * sizeof(int64_t) != sizeof(description))
        return ffi::Error::InvalidArgument("the call is not one of this build of jaxipm");
    std::memcpy(&description, numbers.begin(), sizeof(description));
    std::vector<void*> arrays;
    for (size_t k = 0; k < operands.size(); k++)
        arrays.push_back(operands.get<ffi::AnyBuffer>(k)->untyped_data());
    for (size_t k = 0; k < results.size(); k++)
        arrays.push_back((*results.get<ffi::AnyBuffer>(k))->untyped_data());
    const auto allocate = [](void* owner, Index bytes) {
        return static_cast<ffi::ScratchAllocator*>(owner)
            ->Allocate(bytes, Arena::kAlignment)
            .value_or(nullptr);
    };
    const char* failure =
        jaxipm_cuda_launch(&description, arrays.data(), stream, allocate, &scratch);
    return failure ? ffi::Error::Internal(std::string("jaxipm: ") + failure)
                   : ffi::Error::Success();
}

// It takes the attributes of the CPU's handler, under the same name.
XLA_FFI_DEFINE_HANDLER_SYMBOL(jaxipm_cuda_handler, run,
                              ffi::Ffi::Bind()
                                  .Ctx<ffi::PlatformStream<void*>>()
                                  .Ctx<ffi::ScratchAllocator>()
                                  .Attr<ffi::Span<const int64_t>>("description")
                                  .Attr<int64_t>("most_threads")
                                  .RemainingArgs()
                                  .RemainingRets());

#pragma GCC visibility pop
