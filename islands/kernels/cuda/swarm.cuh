// One island, as the block that runs it sees it.
//
// Arrays are (coordinate, particle), so a warp's threads read neighbouring addresses. Every loop
// strides by the block's size, so any block can run an island of any size.

// The arrays of a cohort, in the order in which methods/pso/cuda.py passes them.
#define COHORT_PARAMETERS                                                                    \
    real *points,             /* (island, [x, v, p], coordinate, particle) */                \
    double *values,           /* (island, [f(x), f(p)], particle) */                         \
    double *extras,           /* (island, [two proxies, own_best, gain values, iterations]) */ \
    int *marks,               /* (island, particle), scratch */                              \
    unsigned long long *tallies, /* (island, [key, non-finite values, best, worst]) */       \
    const real *box,          /* ([lower, upper, speed limit], coordinate) */                \
    const int *graph,         /* size, dim, links; ([clique start, stop, links], particle) */ \
    const int *births,        /* (island, particle, particle), if the graph grows */         \
    const double *rule
#define COHORT_ARGUMENTS points, values, extras, marks, tallies, box, graph, births, rule

// The block's shared memory: the slots of `extreme`, then the island if it fits.
extern __shared__ double block_memory[];

namespace islands {

constexpr int MOST_THREADS = 1024;
constexpr int NOBODY = -1;
enum Tally { KEY, NONFINITE, BEST, WORST, TALLIES };

#if ISLANDS_IN_SHARED
typedef int Index;
#else
typedef int64 Index;
#endif

struct Rule {  // as in pso/state.py
    double inertia, cognitive, social, schedule, horizon, informants, ranked, growing;
    double charged, charge, core, perception, particle_patience, swarm_patience, proxies;
};

#define FOR_PARTICLES(i, first, stop) for (int i = (first) + threadIdx.x; i < (stop); i += blockDim.x)
#define FOR_ELEMENTS(e, count) for (Index e = threadIdx.x; e < (count); e += blockDim.x)

struct Swarm {
    int size, dim, links;
    real *x, *v, *p;
    double *f, *pf, *extras;
    int* marks;
    uint64* tallies;
    uint64 key;
    const real* box;
    const int *graph, *births;
    const Rule* rule;

    __device__ Index elements() const { return Index(size) * dim; }
    __device__ Index at(int d, int i) const { return Index(d) * size + i; }
    // Particles `size` and `size + 1` are the proxies; row 2 is the own_best. Each is (value, point).
    __device__ double* row(int number) const { return extras + number * (1 + dim); }
    __device__ double best_value(int i) const { return i < size ? pf[i] : row(i - size)[0]; }
    __device__ real best_point(int d, int i) const {
        return i < size ? p[at(d, i)] : real(row(i - size)[1 + d]);
    }
};

__device__ inline Swarm island_of_block(COHORT_PARAMETERS) {
    const int64 k = blockIdx.x, size = graph[0], dim = graph[1];
    Swarm s;
    s.size = graph[0], s.dim = graph[1], s.links = graph[2];
    s.x = points + k * 3 * dim * size, s.v = s.x + dim * size, s.p = s.v + dim * size;
    s.f = values + k * 2 * size, s.pf = s.f + size;
    s.extras = extras + k * (3 * (1 + dim) + 2 * (size + 1));
    s.marks = marks + k * size;
    s.tallies = tallies + k * TALLIES;
    s.key = s.tallies[KEY];
    s.box = box, s.graph = graph + 3;
    s.rule = reinterpret_cast<const Rule*>(rule);
    s.births = s.rule->growing ? births + k * size * size : births;
    return s;
}

// Whether particle i ranks before j: by personal best, NaN last, ties by index.
__device__ inline bool precedes(const Swarm& s, int i, int j) {
    const int64 a = order_of(s.best_value(i)), b = order_of(s.best_value(j));
    return a < b || (a == b && i < j);
}

// The first-ranked particle, or the last, by a tournament: each round halves the candidates, so 64
// particles take 6 rounds. Every thread must call it, after a barrier that follows the last write
// to `pf` and the last call of this function.
template <bool LAST> __device__ inline int extreme(const Swarm& s) {
    int* slots = reinterpret_cast<int*>(block_memory);
    const int own = threadIdx.x;
    int candidates = min(int(blockDim.x), s.size), found = own;
    const auto challenge = [&](int i) {
        const int64 a = order_of(s.pf[i]), b = order_of(s.pf[found]);
        if ((a < b || (a == b && i < found)) != LAST) found = i;
    };
    if (own < candidates) {
#pragma unroll 1
        for (int i = own + candidates; i < s.size; i += candidates) challenge(i);
        slots[own] = found;
    }
    __syncthreads();  // the slots are filled
    while (candidates > 1) {
        const int staying = (candidates + 1) / 2;
        if (own + staying < candidates) {
            challenge(slots[own + staying]);
            slots[own] = found;
        }
        candidates = staying;
        __syncthreads();  // the round is over
    }
    return slots[0];
}

// A uniform position, and a velocity that leads halfway to another uniform point.
__device__ inline void scatter(const Swarm& s, int64 iteration, int d, int i) {
    const double low = s.box[d], high = s.box[s.dim + d];
    const Words words = draw(s.key, SCATTER, iteration, i, d);
    const double here = unit(words.w0, words.w1), there = unit(words.w2, words.w3);
    s.x[s.at(d, i)] = real(clamp(fma(here, high - low, low), low, high));
    s.v[s.at(d, i)] = real((there - here) * (0.5 * (high - low)));
}

}  // namespace islands
