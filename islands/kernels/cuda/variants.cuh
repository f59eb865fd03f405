// Neighbourhoods, ranked FIPS, inertia schedules, charged particles and restarts, a thread for
// each particle. pso/variants.py and the modules that it calls are the CPU's version.

namespace islands {

enum Schedule { CONSTANT, STEPPED, LINEAR };

__device__ inline double inertia_at(const Rule& rule, int64 iteration) {
    if (rule.schedule == STEPPED)
        return fmax(0.4, 0.9 - 0.1 * floor(double(25 * iteration) / (4 * rule.horizon)));
    if (rule.schedule == LINEAR) return fmax(0.4, 0.9 - 0.5 * iteration / rule.horizon);
    return rule.inertia;
}

// Particle i's neighbour that ranks next after `previous`, or its best after NOBODY.
__device__ inline int next_informant(const Swarm& s, int64 iteration, int best, int i, int previous) {
    int found = NOBODY;
    const auto consider = [&](int j) {
        const bool is_later = previous == NOBODY || precedes(s, previous, j);
        if (is_later && (found == NOBODY || precedes(s, j, found))) found = j;
    };
    const int first = s.graph[i], stop = s.graph[s.size + i];
    if (previous == NOBODY && first <= best && best < stop) {
        consider(best);
    } else {
        for (int j = first; j < stop; ++j) consider(j);
    }
    for (int link = 0; link < s.links; ++link) consider(s.graph[(2 + link) * s.size + i]);
    if (first == 0 && is_below_infinity(s.best_value(s.size))) consider(s.size);
    if (stop == s.size && is_below_infinity(s.best_value(s.size + 1))) consider(s.size + 1);
#if ISLANDS_VARIANTS
    if (s.rule->growing) {
        const int64 missing = int64(s.size) * (s.size - 3) / 2;
        const double edges = floor(double(5 * iteration * missing) / (4 * s.rule->horizon));
        for (int j = 0; j < s.size; ++j) {
            const int birth = s.births[int64(j) * s.size + i];  // the table is symmetric
            if (0 < birth && birth <= edges) consider(j);
        }
    }
#endif
    return found;
}

// Adds the pulls of the informants after `guide` to particle i's velocity.
__device__ inline void inform(const Swarm& s, int64 iteration, int best, int i, int guide) {
    double weight = 0.5 * s.rule->social;
    for (int rank = 2; rank <= s.rule->informants; ++rank) {
        weight *= 0.5;
        guide = next_informant(s, iteration, best, i, guide);
        if (guide == NOBODY) return;
        // Two informants share a word: see pso/fips.py.
        const int row = (rank - 2) / 2;
        const int shift = rank % 2 == 0 ? 16 : 0;
        Words words = {};
        for (int d = 0; d < s.dim; ++d) {
            if (d % 4 == 0) words = draw(s.key, INFORM, iteration, i, row * ((s.dim + 3) / 4) + d / 4);
            const Index at = s.at(d, i);
            const real strength = pull(words[d % 4] >> shift & 0xFFFF, weight);
            s.v[at] = fma(strength, s.best_point(d, guide) - s.x[at], s.v[at]);
        }
    }
}

// Adds Q^2 (x_i - x_j) / r^3 for each other charged particle j at a distance r in range.
__device__ inline void repel(const Swarm& s, int i) {
    const Rule& rule = *s.rule;
    for (int j = 0; j < rule.charged; ++j) {
        double squared = 0;
        for (int d = 0; d < s.dim; ++d) {
            const double width = double(s.box[s.dim + d]) - s.box[d];
            const double scaled = (s.x[s.at(d, i)] - s.x[s.at(d, j)]) * (width > 0 ? 1 / width : 0);
            squared = fma(scaled, scaled, squared);
        }
        const double r = sqrt(squared);
        if (r < rule.core || r > rule.perception) continue;
        const real force = real(rule.charge * rule.charge / (r * squared));
        for (int d = 0; d < s.dim; ++d)
            s.v[s.at(d, i)] = fma(force, s.x[s.at(d, i)] - s.x[s.at(d, j)], s.v[s.at(d, i)]);
    }
}

// Whether particle i, or for i == size the swarm, has waited too long for a gain.
__device__ inline bool is_stale(const Swarm& s, int i, double value, int64 iteration, double patience) {
    double &gained = s.row(3)[i], &when = s.row(3)[s.size + 1 + i];
    if (!(value >= gained)) gained = value, when = double(iteration);
    const bool stale = iteration - when >= patience;
    if (stale) gained = not_a_number();
    return stale;
}

// Scatters every particle, or each stale one but the best, and makes it forget its p.
__device__ inline void restart(const Swarm& s, int64 iteration, int best, bool everyone) {
    FOR_PARTICLES(i, 0, s.size) {
        if (everyone || (i != best && is_stale(s, i, s.pf[i], iteration, s.rule->particle_patience))) {
            s.pf[i] = s.row(3)[i] = not_a_number();
            for (int d = 0; d < s.dim; ++d) scatter(s, iteration, d, i);
        }
    }
}

// Restarts a swarm that has waited too long, keeping its best point aside, and says if it did.
__device__ inline bool restart_if_stale(const Swarm& s, int64 iteration, int best) {
    bool stale = false;
    if (threadIdx.x == 0) {
        stale = is_stale(s, s.size, s.pf[best], iteration, s.rule->swarm_patience);
        if (stale && !(s.pf[best] >= s.row(2)[0])) {
            s.row(2)[0] = s.pf[best];
            for (int d = 0; d < s.dim; ++d) s.row(2)[1 + d] = s.p[s.at(d, best)];
        }
    }
    if (!__syncthreads_or(stale)) return false;
    restart(s, iteration, best, true);
    return true;
}

}  // namespace islands
