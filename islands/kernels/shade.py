"""A generation of L-SHADE (Tanabe and Fukunaga, 2014) or jSO (Brest, Maučec and Bošković, 2017)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import inline, kernel

Array = NDArray[np.float64]

# Columns of the memory and of a trial's parameters. A negative CR in the memory stays 0 for good.
F, CR = range(2)
# Each trial takes this many uniform numbers, and one more for each variable.
DRAWS = 8


class Generation(NamedTuple):
    """The first ``len(order)`` individuals are alive; ``order`` ranks them."""

    points: Array
    values: Array
    order: NDArray[np.int64]
    archive: Array
    archived: int
    memory: Array
    parameters: Array  # (trial, column)


@inline
def _parameters(g: Generation, u: Array, progress: float, is_jso: bool) -> tuple[float, float]:
    """CR is normal around the memory's, and F is Cauchy around it, given that it is positive."""
    slot = int(u[0] * len(g.memory))
    normal = math.sqrt(-2 * math.log(1 - u[1])) * math.cos(2 * math.pi * u[2])
    cr = 0.0 if g.memory[slot, CR] < 0 else min(1.0, max(0.0, g.memory[slot, CR] + 0.1 * normal))
    least = math.atan(-g.memory[slot, F] / 0.1)
    f = min(
        1.0, max(1e-12, g.memory[slot, F] + 0.1 * math.tan(least + u[3] * (math.pi / 2 - least)))
    )
    if is_jso:
        cr = max(cr, 0.7 if progress < 0.25 else 0.6 if progress < 0.5 else 0.0)
        f = min(f, 0.7) if progress < 0.6 else f
    return f, cr


@kernel
def propose(
    g: Generation, draws: Array, box: Array, progress: float, is_jso: bool, trials: Array
) -> None:
    """current-to-pbest/1 with binomial crossover. A step past a wall ends halfway to it."""
    alive, dim = trials.shape
    share = 0.25 - 0.125 * progress if is_jso else 0.11
    boost = (0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2) if is_jso else 1.0
    for i in range(alive):
        u, x = draws[i], g.points[i]
        f, cr = g.parameters[i, F], g.parameters[i, CR] = _parameters(g, u, progress, is_jso)
        leader = g.points[g.order[int(u[4] * max(2, int(share * alive + 0.5)))]]
        first = int(u[5] * (alive - 1))
        first += first >= i
        second = int(u[6] * (alive + g.archived - 2))
        second += second >= min(i, first)
        second += second >= max(i, first)
        other = g.points[second] if second < alive else g.archive[second - alive]
        forced = int(u[7] * dim)
        for d in range(dim):
            v = x[d] + boost * f * (leader[d] - x[d]) + f * (g.points[first, d] - other[d])
            wall = min(max(v, box[0, d]), box[1, d])
            v = v if v == wall else x[d] + (wall - x[d]) / 2
            trials[i, d] = v if u[DRAWS + d] < cr or d == forced else x[d]


@kernel
def select(g: Generation, trials: Array, values: Array, draws: Array, means: Array) -> int:
    """Keep the trials that are no worse, and return the archive's new length.

    ``means`` gets the Lehmer means of the successful F and CR, weighted by their gains; else NaN.
    """
    largest = 0.0
    for i in range(len(values)):
        gain = g.values[i] / 2 - values[i] / 2
        largest = gain if largest < gain < math.inf else largest
    f = f2 = cr = cr2 = 0.0
    archived = g.archived
    for i in range(len(values)):
        if values[i] < g.values[i]:
            gain = g.values[i] / 2 - values[i] / 2
            weight, own = gain / largest if gain < largest else 1.0, g.parameters[i]
            f, f2 = f + weight * own[F], f2 + weight * own[F] * own[F]
            cr, cr2 = cr + weight * own[CR], cr2 + weight * own[CR] * own[CR]
            slot = archived if archived < len(g.archive) else int(draws[i] * archived)
            archived = min(archived + 1, len(g.archive))
            for d in range(trials.shape[1]):
                g.archive[slot, d] = g.points[i, d]
        if values[i] <= g.values[i] or g.values[i] != g.values[i]:
            g.values[i] = values[i]
            for d in range(trials.shape[1]):
                g.points[i, d] = trials[i, d]
    means[F], means[CR] = f2 / f, cr2 / cr if cr > 0 else -1.0
    return archived
