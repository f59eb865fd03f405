// A season in one launch, with the objective fused in. Each island's block admits its migrants,
// iterates, and writes its summary.

namespace islands {

template <class T> __device__ inline void copy(T* to, const T* from, Index count) {
    FOR_ELEMENTS(e, count) to[e] = from[e];
}

// The same island in the block's shared memory. mapping.py counts these bytes.
__device__ inline Swarm in_shared_memory(Swarm s) {
    s.f = block_memory + (min(s.size, MOST_THREADS) + 1) / 2, s.pf = s.f + s.size;
    s.x = reinterpret_cast<real*>(s.pf + s.size), s.v = s.x + s.elements(), s.p = s.v + s.elements();
    s.marks = reinterpret_cast<int*>(s.p + s.elements());
    return s;
}

__device__ inline void copy_island(const Swarm& to, const Swarm& from) {
    copy(to.x, from.x, 3 * from.elements());
    copy(to.f, from.f, 2 * from.size);
}

extern "C" __global__ void pso_season(COHORT_PARAMETERS, const Work* works, const double* sent,
                                      const double* inbox, const double* data, double* summary,
                                      uint64* trace, int64 trace_start, int64 trace_rows) {
    const Swarm home = island_of_block(COHORT_ARGUMENTS);
    const Work& work = works[blockIdx.x];
    admit(home, work.routes, sent, inbox);
    __syncthreads();  // the migrants are in
#if ISLANDS_IN_SHARED
    const Swarm s = in_shared_memory(home);
    copy_island(s, home);
    __syncthreads();  // the island is loaded
#else
    const Swarm s = home;
#endif
    const int64 held = work.held, goal = work.goal;
    int best = extreme<false>(s);
    int64 iteration = work.made / s.size;
    for (int64 made = work.made; made < goal; ++iteration) {
        const int first = int(made - iteration * s.size);
        const int stop = int(min(int64(s.size), goal - iteration * s.size));
        if (iteration > held) best = move(s, iteration, best);
        FOR_PARTICLES(i, first, stop) s.f[i] = ISLANDS_OBJECTIVE(Point{s.x + i, s.size}, s.dim, data);
        best = remember(s, first, stop, best);
        note_best(trace, trace_rows, iteration - trace_start, s.pf[best]);
        made += stop - first;
    }
    summarise(s, best, summary);
#if ISLANDS_IN_SHARED
    copy_island(home, s);
#endif
}

}  // namespace islands
