// Giving and taking migrants. A migrant is a row of doubles: f(p), p, f(x), x, v.

namespace islands {

__device__ inline int64 migrant_width(const Swarm& s) { return 3 * int64(s.dim) + 2; }

// Writes the block's row of `summary`, which is all that the host reads during a run: the best and
// the worst particle as migrants, the count of non-finite values and, if the swarm restarts, the
// best that it has set aside. Every thread must call it.
__device__ inline void summarise(const Swarm& s, int best, double* summary) {
    __syncthreads();  // the slots are free again
    const int worst = extreme<true>(s);
    const int64 width = migrant_width(s), aside = s.rule->swarm_patience ? 1 + s.dim : 0;
    summary += blockIdx.x * (2 * width + 1 + aside);
    for (int rank = 0; rank < 2; ++rank) {
        const int i = rank ? worst : best;
        double* row = summary + rank * width;
        if (threadIdx.x == 0) s.tallies[BEST + rank] = i, row[0] = s.pf[i], row[1 + s.dim] = s.f[i];
#pragma unroll 1
        FOR_ELEMENTS(d, s.dim) {
            const Index at = s.at(int(d), i);
            row[1 + d] = s.p[at], row[2 + s.dim + d] = s.x[at], row[2 + 2 * s.dim + d] = s.v[at];
        }
    }
    if (threadIdx.x == 0) summary[2 * width] = double(s.tallies[NONFINITE]);
#pragma unroll 1
    FOR_ELEMENTS(e, aside) summary[2 * width + 1 + e] = s.row(2)[e];
}

// Replaces the best and the worst particle of the last summary. A route r >= 0 names the migrant
// at sent[r], and r <= -2 the one at inbox[-2 - r], which has come from another cohort; -1 names
// none. `sent` is that last summary, which nobody writes now, so the blocks' order does not matter.
__device__ inline void admit(const Swarm& s, const int64* routes, const double* sent, const double* inbox) {
    for (int rank = 0; rank < 2; ++rank) {
        const int64 route = routes[rank];
        if (route == -1) continue;
        const double* row = route >= 0 ? sent + route : inbox + (-2 - route);
        if (s.rule->proxies) {
#pragma unroll 1
            FOR_ELEMENTS(e, 1 + s.dim) s.row(rank)[e] = row[e];
            continue;
        }
        const int i = int(s.tallies[BEST + rank]);
        if (threadIdx.x == 0) s.pf[i] = row[0], s.f[i] = row[1 + s.dim];
#pragma unroll 1
        FOR_ELEMENTS(d, s.dim) {
            const Index at = s.at(int(d), i);
            s.p[at] = real(row[1 + d]), s.x[at] = real(row[2 + s.dim + d]);
            s.v[at] = real(row[2 + 2 * s.dim + d]);
        }
    }
}

// What the host asks of an island. The inbox follows the last island's, in the same upload.
struct Work {
    int64 made, held, goal;  // its evaluations, the iteration that x is of, the evaluations to reach
    int64 routes[2];
};

}  // namespace islands
