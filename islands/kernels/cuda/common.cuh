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

// Values are compared as integers of the same order, with NaN last, since most cards have few
// float64 units. They are stored as float64 even in a float32 run, for scores that need its range.
constexpr int64 INFINITE_ORDER = 0x7ff0000000000000LL, NAN_ORDER = 0x7fffffffffffffffLL;

__device__ inline int64 order_of(double value) {
    const int64 bits = __double_as_longlong(value), size = bits & NAN_ORDER;
    return size > INFINITE_ORDER ? NAN_ORDER : bits < 0 ? -size : size;
}

__device__ inline bool is_below_infinity(double value) { return order_of(value) < INFINITE_ORDER; }

// NaN becomes `low`.
template <class T> __device__ inline T clamp(T x, T low, T high) {
    x = x > low ? x : low;
    return x < high ? x : high;
}

}  // namespace islands
