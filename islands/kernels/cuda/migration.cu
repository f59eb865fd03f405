// Giving and taking migrants. A migrant is a row of doubles: f(p), p, f(x), x, v.

namespace islands {

__device__ inline int64 migrant_width(const Swarm& s) { return 3 * int64(s.dim) + 2; }

// Writes each island's best and worst particle to outbox: (island, rank, migrant).
extern "C" __global__ void pso_summarise(COHORT_PARAMETERS, double* outbox) {
    const Swarm s = island_of_block(COHORT_ARGUMENTS);
    const int best = extreme<false>(s);
    __syncthreads();  // the slots are free again
    const int worst = extreme<true>(s);
    for (int rank = 0; rank < 2; ++rank) {
        const int i = rank ? worst : best;
        double* row = outbox + (2 * int64(blockIdx.x) + rank) * migrant_width(s);
        if (threadIdx.x == 0) s.tallies[BEST + rank] = i, row[0] = s.pf[i], row[1 + s.dim] = s.f[i];
        FOR_ELEMENTS(d, s.dim) {
            const Index at = s.at(int(d), i);
            row[1 + d] = s.p[at], row[2 + s.dim + d] = s.x[at], row[2 + 2 * s.dim + d] = s.v[at];
        }
    }
}

// Executes a plan. routes, (island, rank), names what arrives there: row r of the outbox as r,
// row r of the inbox, which holds migrants from other devices, as -2 - r, and nothing as -1.
// The outbox is a copy made before any change, so the order of the blocks does not matter.
extern "C" __global__ void pso_migrate(COHORT_PARAMETERS, const int64* routes, const double* outbox,
                                       const double* inbox) {
    const Swarm s = island_of_block(COHORT_ARGUMENTS);
    for (int rank = 0; rank < 2; ++rank) {
        const int64 route = routes[2 * int64(blockIdx.x) + rank];
        if (route == -1) continue;
        const double* row = route >= 0 ? outbox + route * migrant_width(s)
                                       : inbox + (-2 - route) * migrant_width(s);
        if (s.rule->proxies) {
            FOR_ELEMENTS(e, 1 + s.dim) s.row(rank)[e] = row[e];
            continue;
        }
        const int i = int(s.tallies[BEST + rank]);
        if (threadIdx.x == 0) s.pf[i] = row[0], s.f[i] = row[1 + s.dim];
        FOR_ELEMENTS(d, s.dim) {
            const Index at = s.at(int(d), i);
            s.p[at] = real(row[1 + d]), s.x[at] = real(row[2 + s.dim + d]);
            s.v[at] = real(row[2 + 2 * s.dim + d]);
        }
    }
}

}  // namespace islands
