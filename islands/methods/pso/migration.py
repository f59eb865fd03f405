"""The entry points that give and take migrants."""

import numpy as np
from numpy.typing import NDArray

from islands.kernels.handles import Handle
from islands.kernels.jit import kernel
from islands.kernels.lanes import WIDTH
from islands.methods.bookkeeping import pack_migrant
from islands.methods.pso.state import BEST, EVALUATIONS, NONFINITE, WORST, best_of, unpack, worst_of


@kernel
def summarise(handle: Handle, counts: NDArray[np.int64], migrants: NDArray[np.float64]) -> None:
    """Write each island's counts, and its best and worst particle as (f(p), p, f(x), x, v)."""
    s = unpack(handle)
    dim = s.position.shape[2]
    for k in range(len(s.keys)):
        counts[k, 0], counts[k, 1] = s.counters[k, EVALUATIONS], s.counters[k, NONFINITE]
        s.counters[k, WORST] = worst_of(s, k)
        for rank in range(2):
            i, row = s.counters[k, BEST + rank], migrants[k, rank]
            tile, lane = i // WIDTH, i % WIDTH
            best = s.best_position[k, tile, :, lane]
            pack_migrant(row, s.best_value[k, i], best, s.value[k, i], s.position[k, tile, :, lane])
            for d in range(dim):
                row[2 + 2 * dim + d] = s.velocity[k, tile, d, lane]


@kernel
def admit(handle: Handle, sources: NDArray[np.int64], migrants: NDArray[np.float64]) -> None:
    """Overwrite the particles that :func:`summarise` chose, where ``sources`` is not negative."""
    s = unpack(handle)
    dim = s.position.shape[2]
    for k in range(len(s.keys)):
        for rank in range(2):
            if sources[k, rank] < 0:
                continue
            i, row = s.counters[k, BEST + rank], migrants[k, rank]
            s.best_value[k, i], s.value[k, i] = row[0], row[1 + dim]
            for d in range(dim):
                at = (k, i // WIDTH, d, i % WIDTH)
                s.best_position[at] = row[1 + d]
                s.position[at] = row[2 + dim + d]
                s.velocity[at] = row[2 + 2 * dim + d]
        s.counters[k, BEST] = best_of(s, k, 0, s.size)
