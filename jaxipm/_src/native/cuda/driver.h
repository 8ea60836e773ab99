// CUDA's driver API, loaded at run time so that building needs no CUDA.
#pragma once

#include <dlfcn.h>

#include <stdexcept>
#include <string>

namespace jaxipm {

class Driver {
  public:
    explicit Driver(const char* path) : library_(dlopen(path, RTLD_NOW | RTLD_LOCAL)) {
        if (!library_) throw std::runtime_error(dlerror());
    }

    // The arguments must have the types of `cuda.h`. Handles and device addresses are pointers.
    template <class... Arguments>
    int attempt(const char* name, Arguments... arguments) const noexcept {
        constexpr int kNotFound = 500;
        const auto function = reinterpret_cast<int (*)(Arguments...)>(dlsym(library_, name));
        return function ? function(arguments...) : kNotFound;
    }

    template <class... Arguments>
    void operator()(const char* name, Arguments... arguments) const {
        if (const int error = attempt(name, arguments...)) {
            const char* text = nullptr;
            attempt("cuGetErrorString", error, &text);
            throw std::runtime_error(
                std::string(name) + " failed: " + (text ? text : "error " + std::to_string(error)));
        }
    }

  private:
    void* library_;
};

// Makes the context of a stream this thread's own, for a while.
class Context {
  public:
    Context(const Driver& driver, void* stream) : driver_(driver) {
        driver("cuStreamGetCtx", stream, &handle_);
        driver("cuCtxPushCurrent_v2", handle_);
    }
    ~Context() { driver_.attempt("cuCtxPopCurrent_v2", &handle_); }
    Context(const Context&) = delete;
    Context& operator=(const Context&) = delete;

    void* handle() const { return handle_; }

    // Such as 75.
    int capability() const {
        constexpr int kMajor = 75, kMinor = 76;
        int device = 0, major = 0, minor = 0;
        driver_("cuCtxGetDevice", &device);
        driver_("cuDeviceGetAttribute", &major, kMajor, device);
        driver_("cuDeviceGetAttribute", &minor, kMinor, device);
        return 10 * major + minor;
    }

  private:
    const Driver& driver_;
    void* handle_ = nullptr;
};

}  // namespace jaxipm
