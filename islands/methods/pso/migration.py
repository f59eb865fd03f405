"""Giving and taking migrants."""

import numpy as np
from numpy.typing import NDArray

from islands.kernels.handles import Handle
from islands.kernels.jit import helper, kernel
from islands.kernels.lanes import WIDTH
from islands.kernels.pointers import Pointer, pointer_to
from islands.kernels.structs import Vector
from islands.methods.base import POINT, SCORE
from islands.methods.bookkeeping import pack_migrant
from islands.methods.pso.state import BEST, EVALUATIONS, NONFINITE, WORST, best_of, unpack, worst_of


@helper
def give(handle: Pointer, k: int, migrants: NDArray[np.float64]) -> None:
    """Write island k's best and worst particle as (f(p), p, f(x), x, v)."""
    s = unpack(handle)
    dim = s.position.shape[2]
    s.counters[k, WORST] = worst_of(s, k)
    for rank in range(2):
        i, row = s.counters[k, BEST + rank], migrants[rank]
        tile, lane = i // WIDTH, i % WIDTH
        best = s.best_position[k, tile, :, lane]
        pack_migrant(row, s.best_value[k, i], best, s.value[k, i], s.position[k, tile, :, lane])
        for d in range(dim):
            row[2 * (POINT + dim) + d] = s.velocity[k, tile, d, lane]


@helper
def take(handle: Pointer, k: int, rank: int, migrant: Vector) -> None:
    """Overwrite a particle that :func:`give` chose, or else a proxy. Then call :func:`settle`."""
    s = unpack(handle)
    dim = s.position.shape[2]
    i = s.value.shape[1] + rank if s.rule.proxies else s.counters[k, BEST + rank]
    tile, lane = i // WIDTH, i % WIDTH
    s.best_value[k, i] = migrant[SCORE]
    for d in range(dim):
        s.best_position[k, tile, d, lane] = migrant[POINT + d]
    if not s.rule.proxies:
        second = POINT + dim  # where the position's scored point starts
        s.value[k, i] = migrant[second + SCORE]
        for d in range(dim):
            s.position[k, tile, d, lane] = migrant[second + POINT + d]
            s.velocity[k, tile, d, lane] = migrant[2 * second + d]


@helper
def settle(handle: Pointer, k: int) -> None:
    """Find island k's best particle anew."""
    s = unpack(handle)
    s.counters[k, BEST] = best_of(s, k, 0, s.size)


@kernel
def summarise(handle: Handle, counts: NDArray[np.int64], migrants: NDArray[np.float64]) -> None:
    """Write each island's counts and migrants."""
    s = unpack(handle)
    for k in range(len(s.keys)):
        counts[k, 0], counts[k, 1] = s.counters[k, EVALUATIONS], s.counters[k, NONFINITE]
        give(pointer_to(handle, (0,)), k, migrants[k])


@kernel
def admit(handle: Handle, sources: NDArray[np.int64], migrants: NDArray[np.float64]) -> None:
    """Take the migrants for which ``sources`` is not negative."""
    for k in range(len(sources)):
        for rank in range(2):
            if sources[k, rank] >= 0:
                take(pointer_to(handle, (0,)), k, rank, migrants[k, rank])
        settle(pointer_to(handle, (0,)), k)
