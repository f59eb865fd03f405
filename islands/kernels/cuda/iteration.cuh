// The two halves of an iteration. Every thread of the block must call each.
//
// PsoV1 (ISLANDS_MAPPING 1) moves a particle with one thread, PsoV2 with one for each coordinate.

namespace islands {

// At a wall a particle stops, and turns back at this share of its speed.
constexpr real REBOUND = real(-0.5);

__device__ inline void step(const Swarm& s, int d, int i, unsigned word, real inertia, double social) {
    const Index at = s.at(d, i);
    const real x = s.x[at], limit = s.box[2 * s.dim + d];
    real v = fma(pull(word & 0xFFFF, s.rule->cognitive), s.p[at] - x, s.v[at] * inertia);
    v = clamp(fma(pull(word >> 16, social), s.best_point(d, s.marks[i]) - x, v), -limit, limit);
    const real free = x + v, inside = clamp(free, s.box[d], s.box[s.dim + d]);
    s.x[at] = inside;
    s.v[at] = inside == free ? v : v * REBOUND;
}

// Each particle's guide is in `marks`.
__device__ inline void fly(const Swarm& s, int64 iteration, real inertia, double social) {
#if ISLANDS_MAPPING == 1
    FOR_PARTICLES(i, 0, s.size) {
        for (int first = 0; first < s.dim; first += 4) {
            const Words words = draw(s.key, ACCELERATE, iteration, i, first / 4);
#pragma unroll
            for (int part = 0; part < 4; ++part)
                if (first + part < s.dim) step(s, first + part, i, words[part], inertia, social);
        }
    }
#else
    __syncthreads();  // the guides are chosen
    FOR_ELEMENTS(e, s.elements()) {
        const int d = int(e / s.size), i = int(e % s.size);
        step(s, d, i, draw(s.key, ACCELERATE, iteration, i, d / 4)[d % 4], inertia, social);
    }
#endif
}

// Brings the positions to `iteration`, and returns the best particle. It ends with a barrier.
__device__ inline int move(const Swarm& s, int64 iteration, int best) {
    if (!is_below_infinity(s.pf[best])) {  // nothing to fly to yet: keep exploring
        FOR_ELEMENTS(e, s.elements()) scatter(s, iteration, int(e / s.size), int(e % s.size));
        __syncthreads();  // the particles are scattered
        return best;
    }
    const Rule& rule = *s.rule;
    real inertia = real(inertia_at(rule, iteration));
#if ISLANDS_VARIANTS
    if (rule.swarm_patience && restart_if_stale(s, iteration, best)) {
        __syncthreads();  // the swarm is restarted
        return 0;
    }
#endif
    FOR_PARTICLES(i, 0, s.size) s.marks[i] = next_informant(s, iteration, best, i, NOBODY);
#if ISLANDS_VARIANTS
    if (rule.ranked || rule.charged) {  // their terms are added to the velocity ahead of the flight
        FOR_PARTICLES(i, 0, s.size) {
            for (int d = 0; d < s.dim; ++d) s.v[s.at(d, i)] *= inertia;
            inform(s, iteration, best, i, s.marks[i]);
            if (i < rule.charged) repel(s, i);
        }
        inertia = 1;
        __syncthreads();  // nobody reads another's x any more
    }
#endif
    fly(s, iteration, inertia, rule.social * (1 - 0.5 * rule.ranked));
    __syncthreads();  // the particles have moved, and nobody reads p or f(p) any more
#if ISLANDS_VARIANTS
    if (rule.particle_patience) {
        restart(s, iteration, best, false);
        __syncthreads();  // stale particles are restarted
    }
#endif
    return best;
}

// Updates the personal bests of particles `first` to `stop` - 1 from their new values, each of
// which the thread that FOR_PARTICLES gives it has written. Returns the best particle.
__device__ inline int remember(const Swarm& s, int first, int stop, int best) {
    const int64 leading = order_of(s.pf[best]);
    bool challenged = false;
    FOR_PARTICLES(i, first, stop) {
        const int64 value = order_of(s.f[i]), personal_best = order_of(s.pf[i]);
        if (value >= INFINITE_ORDER || value <= -INFINITE_ORDER) atomicAdd(s.tallies + NONFINITE, uint64(1));
        const bool improves = value < personal_best || personal_best == NAN_ORDER;
        s.marks[i] = improves;
        challenged |= improves && value <= leading;
    }
    challenged = __syncthreads_or(challenged);
    FOR_PARTICLES(i, first, stop) {
        if (!s.marks[i]) continue;
        s.pf[i] = s.f[i];
#if ISLANDS_MAPPING == 1
        for (int d = 0; d < s.dim; ++d) s.p[s.at(d, i)] = s.x[s.at(d, i)];
#endif
    }
#if ISLANDS_MAPPING == 2
    FOR_ELEMENTS(e, s.elements()) {
        const int i = int(e % s.size);
        if (first <= i && i < stop && s.marks[i]) s.p[e] = s.x[e];
    }
#endif
    __syncthreads();  // the personal bests are written
    return challenged ? extreme<false>(s) : best;
}

// Lowers trace[row] to `value`. Values are kept as integers of the same order, for atomicMin.
__device__ inline void note_best(uint64* trace, int64 rows, int64 row, double value) {
    if (threadIdx.x != 0 || row < 0 || row >= rows || order_of(value) == NAN_ORDER) return;
    const uint64 bits = __double_as_longlong(value), sign = uint64(1) << 63;
    atomicMin(trace + row, bits & sign ? ~bits : bits | sign);
}

}  // namespace islands
