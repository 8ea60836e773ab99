// What differs between a CPU's compiler and NVRTC, which has no headers and few built-ins.
#pragma once

#define JAXIPM_PRAGMA(words) _Pragma(#words)

#ifdef __CUDACC__
#define JAXIPM_INLINE __forceinline__
// For a function with several callers. NVRTC would copy it into each, and compile for minutes.
#define JAXIPM_APART __noinline__
#define JAXIPM_UNROLL(turns) JAXIPM_PRAGMA(unroll)
#define JAXIPM_MATH(name) ::name
#else
#define JAXIPM_INLINE inline __attribute__((always_inline))
#define JAXIPM_APART
#define JAXIPM_UNROLL(turns) JAXIPM_PRAGMA(GCC unroll turns)
#define JAXIPM_MATH(name) __builtin_##name
#endif

namespace jaxipm {

using Index = long long;

#ifdef __CUDACC__
constexpr double kInfinity = __builtin_bit_cast(double, 0x7ff0000000000000);
#else
constexpr double kInfinity = __builtin_inf();
#endif

JAXIPM_INLINE double not_a_number() { return JAXIPM_MATH(nan)(""); }
JAXIPM_INLINE float abs(float a) { return JAXIPM_MATH(fabsf)(a); }
JAXIPM_INLINE double abs(double a) { return JAXIPM_MATH(fabs)(a); }
JAXIPM_INLINE float sqrt(float a) { return JAXIPM_MATH(sqrtf)(a); }
JAXIPM_INLINE double sqrt(double a) { return JAXIPM_MATH(sqrt)(a); }

}  // namespace jaxipm
