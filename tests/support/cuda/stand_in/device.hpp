// What CUDA C++ has built in, for g++. fibers.hpp and threads.hpp add the barriers, and run a grid.

#include <assert.h>
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <initializer_list>
#include <limits>
#include <type_traits>
#include <utility>

#define __device__
#define __host__
#define __global__
#define __constant__
#define __shared__ static
#define __forceinline__ inline

struct Dimension {
    unsigned x;
};
static Dimension blockDim, gridDim;

// Relaxed, as CUDA's are: they order nothing else.
inline void atomicAdd(unsigned long long* to, unsigned long long value) {
    __atomic_fetch_add(to, value, __ATOMIC_RELAXED);
}
inline void atomicMin(unsigned long long* to, unsigned long long value) {
    unsigned long long old = __atomic_load_n(to, __ATOMIC_RELAXED);
    while (value < old &&
           !__atomic_compare_exchange_n(to, &old, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
    }
}

inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
template <class A, class B> inline std::common_type_t<A, B> min(A a, B b) { return b < a ? b : a; }
template <class A, class B> inline std::common_type_t<A, B> max(A a, B b) { return a < b ? b : a; }
template <class T> inline T rsqrt(T x) { return 1 / sqrt(x); }
// The C library may or may not have these.
#define sinpi stand_in_sinpi
#define cospi stand_in_cospi
template <class T> inline T sinpi(T x) {
    const double whole = rint(double(x));
    return T(sin(M_PI * (x - whole)) * (fmod(whole, 2) ? -1 : 1));
}
template <class T> inline T cospi(T x) { return T(cos(M_PI * remainder(double(x), 2))); }

namespace stand_in {

// A block finds its dynamic shared memory filled with this byte, and must leave the rest so.
constexpr char UNTOUCHED = 0x7b;
constexpr size_t MOST_SHARED = 256 * 1024, MARGIN = 8 * 1024;
alignas(16) static char shared[MOST_SHARED];

inline bool is_overrun(size_t used) {
    return shared[used] != UNTOUCHED || memcmp(shared + used, shared + used + 1, MARGIN - 1);
}

struct Kernel {
    const char* name;
    void (*call)(void** arguments);
    void (*describe)(char* out);  // "p8" for a pointer and "v4" for a value, with their sizes
};
extern Kernel kernels[];

template <class... T, size_t... N> void call(void (*f)(T...), void** given, std::index_sequence<N...>) {
    f(*static_cast<T*>(given[N])...);
}
template <class... T> void call(void (*f)(T...), void** given) {
    call(f, given, std::index_sequence_for<T...>());
}
template <class... T> void describe(void (*)(T...), char* out) {
    *out = 0;
    ((out += sprintf(out, "%c%zu ", std::is_pointer_v<T> ? 'p' : 'v', sizeof(T))), ...);
}

template <auto F> Kernel kernel(const char* name) {
    return {name, [](void** given) { call(F, given); }, [](char* out) { describe(F, out); }};
}

inline const Kernel& named(const char* name) {
    const Kernel* found = kernels;
    while (strcmp(found->name, name)) ++found;
    return *found;
}

}  // namespace stand_in
