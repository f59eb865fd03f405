// The basic functions of CEC 2014 and cuROB, in the order of KERNELS in basics.py.
//
// Each is a fold over the coordinates, which arrive one at a time and are never stored: a thread
// needs no array, whatever the dimension.

namespace islands {

enum Basic {
    WEIGHTED_SQUARES, ROSENBROCK, ACKLEY, WEIERSTRASS, GRIEWANK, RASTRIGIN, SCHWEFEL, KATSUURA,
    HAPPY_CAT, HGBAT, GRIEWANK_ROSENBROCK, SCHAFFER_F6, POWERS, SHARP_VALLEY, STEP, SCHAFFER_F7,
    LUNACEK
};

constexpr real ONE_OVER_PI = real(0.3183098861837907), HALF = real(0.5);

__device__ inline real square(real x) { return x * x; }
__device__ inline real sin_squared(real x) { return square(sinpi(x * ONE_OVER_PI)); }
__device__ inline real valley(real a, real b) { return 100 * square(a * a - b) + square(a - 1); }

// The sum of 2^-k (1 - cos(2 pi 3^k t)), which is W(t) - W(0).
__device__ inline real weierstrass_term(real t) {
    real total = 0, weight = 2;
#pragma unroll 1
    for (int k = 0; k <= 20; ++k, t *= 3, weight *= HALF) {
        t -= rint(t);
        total += weight * square(sinpi(t));
    }
    return total;
}

__device__ inline real schwefel_term(real z, int n) {
    const real size = fabs(z), beyond = size > 500 ? size - 500 : 0;
    const real m = size > 500 ? 500 - fma(floor(size / 500), real(-500), size) : size;
    const real wave = m * sinpi(sqrt(m) * ONE_OVER_PI);
    return real(418.9828872724338) + (z < 0 ? wave : -wave) + beyond * beyond / (real(10000) * n);
}

__device__ inline real katsuura_sum(real t) {
    real total = 0, weight = HALF;
#pragma unroll 1
    for (int j = 1; j <= 32; ++j, weight *= HALF) {
        t = 2 * t - rint(2 * t);
        total += fabs(t) * weight;
    }
    return total;
}

// A term in two neighbouring coordinates.
__device__ inline real pair_term(Basic basic, real a, real b) {
    const real q = a * a + b * b;
    switch (basic) {
        case ROSENBROCK: return valley(a, b);
        case GRIEWANK_ROSENBROCK: return square(valley(a, b)) / 4000 + 2 * sin_squared(HALF * valley(a, b));
        case SCHAFFER_F6: return HALF + (sin_squared(sqrt(q)) - HALF) / square(1 + real(0.001) * q);
        default: return sqrt(sqrt(q)) * (1 + sin_squared(50 * exp(real(0.1) * log(q > 0 ? q : 1))));
    }
}

struct Fold {
    Basic basic;
    int n;
    const real* weights;
    real a = 0, b = 0, c = 0;  // running sums
    real first = 0, previous = 0;

    __device__ bool is_cyclic() const { return basic == GRIEWANK_ROSENBROCK || basic == SCHAFFER_F6; }

    // Takes coordinate i. A cyclic function takes the first once more, as number n.
    __device__ void add(int i, real z) {
        switch (basic) {
            case WEIGHTED_SQUARES: a += weights[i] * z * z; break;
            case ACKLEY:
            case RASTRIGIN: a += z * z, b += square(sinpi(z)); break;
            case WEIERSTRASS: a += weierstrass_term(z); break;
            case GRIEWANK: a += z * z, b = (i ? b : 1) * (1 - 2 * sin_squared(HALF * z * weights[i])); break;
            case SCHWEFEL: a += schwefel_term(z, n); break;
            case KATSUURA: a += log1p((i + 1) * katsuura_sum(z)); break;
            case HAPPY_CAT:
            case HGBAT: a += z * z, b += z; break;
            case POWERS: a += z == 0 ? 0 : exp(weights[i] * log(fabs(z))); break;
            case SHARP_VALLEY: a += i ? z * z : 0; break;
            case STEP: a += square(floor(z + HALF)); break;
            case LUNACEK:
                a += square(z - real(2.5)), b += square(z + real(2.5)), c += square(sinpi(z - real(2.5)));
                break;
            default: a += i ? pair_term(basic, previous, z) : 0;
        }
        first = i ? first : z;
        previous = z;
    }

    __device__ real value() const {
        switch (basic) {
            case ACKLEY: return -20 * expm1(real(-0.2) * sqrt(a / n)) - real(2.718281828459045) * expm1(-2 * b / n);
            case RASTRIGIN: return a + 20 * b;
            case GRIEWANK: return 1 + a / 4000 - b;
            case KATSUURA: return expm1(a * weights[0]) * 10 / n / n;
            case HAPPY_CAT: return sqrt(sqrt(fabs(a - n))) + (HALF * a + b) / n + HALF;
            case HGBAT: return sqrt(fabs(a * a - b * b)) + (HALF * a + b) / n + HALF;
            case POWERS: return sqrt(a);
            case SHARP_VALLEY: return first * first + 100 * sqrt(a);
            case SCHAFFER_F7: return square(a / (n - 1));
            case LUNACEK: return fmin(a, n + real(0.9) * b) + 20 * c;
            default: return a;
        }
    }
};

}  // namespace islands
