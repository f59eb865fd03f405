// Starting a swarm, and the parts of a season as launches of their own, for an objective that is not
// fused in.

namespace islands {

extern "C" __global__ void pso_start(COHORT_PARAMETERS) {
    const Swarm s = island_of_block(COHORT_ARGUMENTS);
    FOR_ELEMENTS(e, s.elements()) {
        scatter(s, 0, int(e / s.size), int(e % s.size));
        s.p[e] = s.x[e];
    }
}

// Particles `first` to `first + count` - 1 are rows `row` onwards of the batch.
struct Share {
    int64 iteration, must_move, first, count, row;
};

extern "C" __global__ void pso_ask(COHORT_PARAMETERS, const int64* shares, real* batch) {
    const Swarm s = island_of_block(COHORT_ARGUMENTS);
    const Share share = reinterpret_cast<const Share*>(shares)[blockIdx.x];
    if (share.must_move) move(s, share.iteration, extreme<false>(s));
    FOR_ELEMENTS(e, share.count * s.dim) {
        batch[share.row * s.dim + e] = s.x[s.at(int(e % s.dim), int(share.first + e / s.dim))];
    }
}

extern "C" __global__ void pso_tell(COHORT_PARAMETERS, const int64* shares, const double* told,
                                    uint64* trace, int64 trace_start, int64 trace_rows) {
    const Swarm s = island_of_block(COHORT_ARGUMENTS);
    const Share share = reinterpret_cast<const Share*>(shares)[blockIdx.x];
    if (share.count == 0) return;
    const int first = int(share.first), stop = int(share.first + share.count);
    FOR_PARTICLES(i, first, stop) s.f[i] = told[share.row + i - first];
    const int best = remember(s, first, stop, extreme<false>(s));
    note_best(trace, trace_rows, share.iteration - trace_start, s.pf[best]);
}

extern "C" __global__ void pso_summarise(COHORT_PARAMETERS, double* summary) {
    const Swarm s = island_of_block(COHORT_ARGUMENTS);
    summarise(s, extreme<false>(s), summary);
}

extern "C" __global__ void pso_migrate(COHORT_PARAMETERS, const Work* works, const double* sent,
                                       const double* inbox) {
    admit(island_of_block(COHORT_ARGUMENTS), works[blockIdx.x].routes, sent, inbox);
}

}  // namespace islands
