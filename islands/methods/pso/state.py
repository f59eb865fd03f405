"""The arrays of a cohort of swarms, and the ranking of their particles."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from islands.kernels.handles import accessors
from islands.kernels.jit import inline
from islands.kernels.pointers import pointer_to
from islands.kernels.vectors import is_better

# Columns of Swarms.box.
BOX_COLUMNS = 4
LOWER, UPPER, SPEED_LIMIT, NEGATIVE_LIMIT = range(BOX_COLUMNS)
# Columns of Swarms.counters. HELD is the iteration whose points are in `position`.
EVALUATIONS, NONFINITE, HELD, BEST, WORST = range(5)
# Rows of Swarms.gains.
GAIN_VALUE, GAIN_ITERATION = range(2)
# Values of Rule.schedule.
CONSTANT, STEPPED, LINEAR = range(3)
# The weights of a fully informed particle's later neighbours add up to less than 1e-7.
MOST_INFORMANTS = 24
# Random words are drawn for up to so many tiles, or informants, before any are used.
WORD_ROWS = 4


class Rule(NamedTuple):
    """The update rule's numbers. ``struct Rule`` in ``cuda/swarm.cuh`` has the same fields."""

    inertia: float
    cognitive: float
    social: float
    schedule: float
    horizon: float  # t_max
    informants: float  # how many neighbours attract a particle, best first
    ranked: float  # 1 if they weigh 1/2, 1/4 and so on
    growing: float  # 1 if edges are added over time
    charged: float  # the first so many particles repel each other
    charge: float  # this and the two radii are in a box scaled to the unit cube
    core: float
    perception: float
    particle_patience: float  # iterations without a gain before a restart; 0 is never
    swarm_patience: float
    proxies: float  # 1 if the island sees two others' best points


class Swarms(NamedTuple):
    """Islands of one size under one rule.

    Particles past ``size`` pad the last tile. With proxies, ``best_position`` and ``best_value``
    have one more tile, whose first two lanes hold them.
    """

    position: NDArray[Any]  # (island, tile, coordinate, lane)
    velocity: NDArray[Any]
    best_position: NDArray[Any]
    value: NDArray[np.float64]  # (island, particle); NaN until evaluated
    best_value: NDArray[np.float64]
    counters: NDArray[np.int64]  # (island, column)
    gains: NDArray[np.float64]  # (island, row, particle): the last gains; the swarm's comes last
    own_best: NDArray[np.float64]  # the best scored point of each island before any restart
    keys: NDArray[np.uint64]  # (island,)
    round_keys: NDArray[np.uint32]  # (island, word): see philox.write_round_keys
    box: NDArray[Any]  # (coordinate, column)
    clique_starts: NDArray[np.int64]  # (cliques + 1,): each clique is a run of particles
    links: NDArray[np.int64]  # (link, particle): neighbours outside the particle's clique
    births: NDArray[np.int32]  # (island, particle, particle): when a growing graph gets each edge
    informants: NDArray[np.int64]  # (1 + rank, particle), scratch; row 0 has their number
    words: NDArray[np.uint32]  # (row, coordinate, lane), scratch: random words, a row for a tile
    forces: NDArray[Any]  # (particle, lane), scratch: see charges.py
    inverse_widths: NDArray[np.float64]  # (coordinate,): 0 for a fixed variable
    size: int
    rule: Rule
    scatterer: int  # this and the next are the addresses of C functions: see flight.compiled
    mover: int


def _swarms_type(real: Any) -> Any:
    points, values, table = real[:, :, :, ::1], types.float64[:, ::1], types.int64[:, ::1]
    fields = Swarms(
        position=points,
        velocity=points,
        best_position=points,
        value=values,
        best_value=values,
        counters=table,
        gains=types.float64[:, :, ::1],
        own_best=values,
        keys=types.uint64[::1],
        round_keys=types.uint32[:, ::1],
        box=real[:, ::1],
        clique_starts=types.int64[::1],
        links=table,
        births=types.int32[:, :, ::1],
        informants=table,
        words=types.uint32[:, :, ::1],
        forces=real[:, ::1],
        inverse_widths=types.float64[::1],
        size=types.int64,
        rule=types.NamedUniTuple(types.float64, len(Rule._fields), Rule),
        scatterer=types.int64,
        mover=types.int64,
    )
    return types.NamedTuple(fields, Swarms)


pack, unpack = accessors(_swarms_type)


@inline
def ahead(s: Swarms, k: int, i: int, j: int) -> int:
    """Whichever of particles i and j ranks first: by personal best, NaN last, ties by index."""
    first, second = min(i, j), max(i, j)
    values = pointer_to(s.best_value, (k,))
    a, b = values[first], values[second]
    return second if (b < a) | ((a != a) & (b == b)) else first


@inline
def best_of(s: Swarms, k: int, first: int, stop: int) -> int:
    """The first-ranked of particles ``first`` to ``stop`` - 1."""
    values = pointer_to(s.best_value, (k,))
    best, lowest = first, values[first]
    for i in range(first + 1, stop):
        if is_better(values[i], lowest):
            best, lowest = i, values[i]
    return best


@inline
def worst_of(s: Swarms, k: int) -> int:
    """The last-ranked particle."""
    values = pointer_to(s.best_value, (k,))
    worst, highest = 0, values[0]
    for i in range(1, s.size):
        if not is_better(values[i], highest):
            worst, highest = i, values[i]
    return worst
