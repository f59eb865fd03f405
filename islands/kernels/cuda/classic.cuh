// Sphere, Ackley, Rastrigin and Rosenbrock, as in classic.py. Their data is the shift.

namespace islands {

// The sums of z^2 and of sin(pi z)^2.
struct Sums {
    real squares, ripples;
};

template <bool RIPPLES> __device__ inline Sums sums(Point x, int dim, const double* shift) {
    Sums total = {0, 0};
    for (int d = 0; d < dim; ++d) {
        const real z = x[d] - real(shift[d]), sine = RIPPLES ? sinpi(z) : real(0);
        total = {fma(z, z, total.squares), fma(sine, sine, total.ripples)};
    }
    return total;
}

__device__ inline real sphere(Point x, int dim, const double* shift) {
    return sums<false>(x, dim, shift).squares;
}

__device__ inline real ackley(Point x, int dim, const double* shift) {
    const Sums total = sums<true>(x, dim, shift);
    const real funnel = expm1(sqrt(total.squares / dim) * real(-0.2)) * 20;
    return 0 - funnel - expm1(total.ripples / dim * -2) * real(2.718281828459045);
}

__device__ inline real rastrigin(Point x, int dim, const double* shift) {
    const Sums total = sums<true>(x, dim, shift);
    return fma(total.ripples, real(20), total.squares);
}

__device__ inline real rosenbrock(Point x, int dim, const double* shift) {
    real total = 0, z = x[0] - real(shift[0]);
    for (int d = 1; d < dim; ++d) {
        const real following = x[d] - real(shift[d]), valley = z * z - following, slope = z - 1;
        total += fma(valley * 100, valley, slope * slope);
        z = following;
    }
    return total;
}

}  // namespace islands
