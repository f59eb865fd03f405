// What every module starts with. The loader defines ISLANDS_REAL as float or double.
//
// Modules are compiled with --fmad=false and name each fused multiply-add, in the places where
// the CPU kernels have one. So every mapping rounds alike, and as the CPU does.

typedef ISLANDS_REAL real;

// One point, wherever it lies: x[d] is its coordinate d.
struct Point {
    const real* first;
    long long stride;
    __device__ real operator[](int d) const { return first[d * stride]; }
};

namespace islands {

typedef long long int64;
typedef unsigned long long uint64;

__device__ inline double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }
__device__ inline double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }

// NaN becomes `low`.
template <class T> __device__ inline T clamp(T x, T low, T high) {
    x = x > low ? x : low;
    return x < high ? x : high;
}

}  // namespace islands
