// What a user's objective may expect of <math.h>, <cmath>, <float.h>, <limits> and <stdint.h>. NVRTC
// has no such headers, and its own functions take only arguments that are all of one type.

#ifdef __CUDACC_RTC__

#define M_E 2.718281828459045
#define M_LOG2E 1.4426950408889634
#define M_LOG10E 0.4342944819032518
#define M_LN2 0.6931471805599453
#define M_LN10 2.302585092994046
#define M_PI 3.141592653589793
#define M_PI_2 1.5707963267948966
#define M_PI_4 0.7853981633974483
#define M_1_PI 0.3183098861837907
#define M_2_PI 0.6366197723675814
#define M_2_SQRTPI 1.1283791670955126
#define M_SQRT2 1.4142135623730951
#define M_SQRT1_2 0.7071067811865476
#define INFINITY (1.0f / 0.0f)
#define NAN (0.0f / 0.0f)
#define HUGE_VALF INFINITY
#define HUGE_VAL (1.0 / 0.0)
#define FLT_EPSILON 0x1p-23f
#define FLT_MIN 0x1p-126f
#define FLT_MAX 0x1.fffffep127f
#define DBL_EPSILON 0x1p-52
#define DBL_MIN 0x1p-1022
#define DBL_MAX 0x1.fffffffffffffp1023
#define INT_MAX 2147483647
#define INT_MIN (-INT_MAX - 1)

#ifndef ISLANDS_OWN_INTEGERS
typedef signed char int8_t;
typedef unsigned char uint8_t;
typedef short int16_t;
typedef unsigned short uint16_t;
typedef int int32_t;
typedef unsigned uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
namespace std { using ::int32_t, ::int64_t, ::uint32_t, ::uint64_t; }
#endif

// As in C++, integers and mixed arguments are taken as doubles. A function that matches exactly is
// preferred to a template, so floats stay floats.
#define ISLANDS_UNARY(f)                                                                        \
    template <class A, class = decltype(A() % 1)> __device__ inline auto f(A a) { return f(double(a)); } \
    namespace std { using ::f; }
#define ISLANDS_BINARY(f)                                                        \
    template <class A, class B, class = decltype(double(A()) + double(B()))>     \
    __device__ inline double f(A a, B b) { return f(double(a), double(b)); }     \
    namespace std { using ::f; }

ISLANDS_UNARY(sqrt) ISLANDS_UNARY(cbrt) ISLANDS_UNARY(fabs) ISLANDS_UNARY(erf) ISLANDS_UNARY(erfc)
ISLANDS_UNARY(exp) ISLANDS_UNARY(exp2) ISLANDS_UNARY(expm1) ISLANDS_UNARY(tgamma) ISLANDS_UNARY(lgamma)
ISLANDS_UNARY(log) ISLANDS_UNARY(log2) ISLANDS_UNARY(log10) ISLANDS_UNARY(log1p)
ISLANDS_UNARY(sin) ISLANDS_UNARY(cos) ISLANDS_UNARY(tan) ISLANDS_UNARY(sinpi) ISLANDS_UNARY(cospi)
ISLANDS_UNARY(asin) ISLANDS_UNARY(acos) ISLANDS_UNARY(atan) ISLANDS_UNARY(rsqrt)
ISLANDS_UNARY(sinh) ISLANDS_UNARY(cosh) ISLANDS_UNARY(tanh)
ISLANDS_UNARY(asinh) ISLANDS_UNARY(acosh) ISLANDS_UNARY(atanh)
ISLANDS_UNARY(floor) ISLANDS_UNARY(ceil) ISLANDS_UNARY(trunc) ISLANDS_UNARY(round)
ISLANDS_UNARY(rint) ISLANDS_UNARY(nearbyint) ISLANDS_UNARY(lround)
ISLANDS_UNARY(isnan) ISLANDS_UNARY(isinf) ISLANDS_UNARY(isfinite) ISLANDS_UNARY(signbit)
ISLANDS_BINARY(pow) ISLANDS_BINARY(fmin) ISLANDS_BINARY(fmax) ISLANDS_BINARY(fdim)
ISLANDS_BINARY(fmod) ISLANDS_BINARY(remainder) ISLANDS_BINARY(hypot) ISLANDS_BINARY(atan2)
ISLANDS_BINARY(copysign)

template <class A, class B, class C, class = decltype(double(A()) + double(B()) + double(C()))>
__device__ inline double fma(A a, B b, C c) { return fma(double(a), double(b), double(c)); }

#define ISLANDS_WITH_INT(f, T)                                     \
    __device__ inline T f(T a, int b) { return f(a, T(b)); }       \
    __device__ inline T f(int a, T b) { return f(T(a), b); }
ISLANDS_WITH_INT(min, float) ISLANDS_WITH_INT(min, double)
ISLANDS_WITH_INT(max, float) ISLANDS_WITH_INT(max, double)

namespace std {

using ::abs, ::fma, ::frexp, ::ldexp, ::max, ::min, ::modf, ::size_t;
using ::cosf, ::expf, ::fabsf, ::logf, ::powf, ::sinf, ::sqrtf;

template <class T> __device__ constexpr T min(T a, T b) { return b < a ? b : a; }
template <class T> __device__ constexpr T max(T a, T b) { return a < b ? b : a; }
template <class T> __device__ constexpr T clamp(T x, T low, T high) {
    return x < low ? low : high < x ? high : x;
}

template <class T> struct numeric_limits;

#define ISLANDS_LIMITS(T, EPSILON, LEAST, MOST)                  \
    template <> struct numeric_limits<T> {                       \
        __device__ static constexpr T epsilon() { return EPSILON; } \
        __device__ static constexpr T min() { return LEAST; }    \
        __device__ static constexpr T max() { return MOST; }     \
        __device__ static constexpr T lowest() { return -MOST; } \
        __device__ static constexpr T infinity() { return INFINITY; } \
        __device__ static constexpr T quiet_NaN() { return NAN; } \
    };
ISLANDS_LIMITS(float, FLT_EPSILON, FLT_MIN, FLT_MAX)
ISLANDS_LIMITS(double, DBL_EPSILON, DBL_MIN, DBL_MAX)

}  // namespace std

#endif
