"""Particle swarm kernels (GIPSO: Karpenko and Seliverstov, 2010).

An island's progress is its count of evaluations: with ``size`` particles, evaluation ``e`` is
that of particle ``e % size`` in iteration ``e // size``. Iteration 0 evaluates the starting
points. Work can stop and go on at any evaluation without changing what follows.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from islands.kernels import philox
from islands.kernels.handles import Handle, accessors
from islands.kernels.jit import inline, kernel
from islands.kernels.lanes import (
    WIDTH,
    Lanes,
    advance_pointer,
    convert,
    count,
    disguised,
    fma,
    from_bits,
    gather,
    lane_numbers,
    load,
    pointer_to,
    store,
    where,
)
from islands.kernels.subnormals import flush_to_zero, set_mode
from islands.kernels.tiles import CompiledObjective, evaluate_tiles, tile_range
from islands.kernels.vmath import by_precision, clamp

# Columns of Swarms.box.
LOWER, UPPER, SPEED_LIMIT, NEGATIVE_LIMIT = range(4)
# Columns of Swarms.counters. HELD is the iteration whose points are in `position`.
EVALUATIONS, NONFINITE, HELD, BEST, WORST = range(5)

# A particle that meets a wall stops on it and turns back at this share of its speed, so that a
# minimum on the wall is reached exactly, yet no swarm sticks there.
REBOUND = -0.5

_BITS_OF_2_36 = (1023 + 36) << 52
_BITS_OF_2_20 = (1023 + 20) << 52


class Swarms(NamedTuple):
    """Islands of one size under one rule. Particles past ``size`` pad the last tile."""

    position: NDArray[Any]  # (island, tile, coordinate, lane)
    velocity: NDArray[Any]
    best_position: NDArray[Any]
    value: NDArray[np.float64]  # (island, particle); NaN until evaluated
    best_value: NDArray[np.float64]
    counters: NDArray[np.int64]  # (island, column)
    keys: NDArray[np.uint64]  # (island,)
    box: NDArray[Any]  # (coordinate, column)
    clique_starts: NDArray[np.int64]  # (cliques + 1,): each clique is a run of particles
    links: NDArray[np.int64]  # (particle, link): neighbours outside the particle's clique
    guides: NDArray[np.uint64]  # (particle,), scratch: where in its island each one's g starts
    words: NDArray[np.uint64]  # (coordinate, lane), scratch: a tile's random words
    size: int
    inertia: float
    cognitive: float
    social: float


def _swarms_type(real: Any) -> Any:
    points, values = real[:, :, :, ::1], types.float64[:, ::1]
    table, words = types.int64[:, ::1], types.uint64[::1]
    fields = Swarms(
        position=points,
        velocity=points,
        best_position=points,
        value=values,
        best_value=values,
        counters=table,
        keys=words,
        box=real[:, ::1],
        clique_starts=types.int64[::1],
        links=table,
        guides=words,
        words=types.uint64[:, ::1],
        size=types.int64,
        inertia=types.float64,
        cognitive=types.float64,
        social=types.float64,
    )
    return types.NamedTuple(fields, Swarms)


_pack, _unpack = accessors(_swarms_type)


@inline
def _ahead(s: Swarms, k: int, i: int, j: int) -> int:
    """Whichever of particles i and j ranks first: by personal best, NaN last, ties by index."""
    first, second = min(i, j), max(i, j)
    a, b = s.best_value[k, np.uint64(first)], s.best_value[k, np.uint64(second)]
    return second if (b < a) | ((a != a) & (b == b)) else first


@inline
def _best_of(s: Swarms, k: int, first: int, stop: int) -> int:
    best = first
    for i in range(first + 1, stop):
        best = _ahead(s, k, best, i)
    return best


@inline
def _worst(s: Swarms, k: int) -> int:
    worst = 0
    for i in range(1, s.size):
        worst = i if _ahead(s, k, worst, i) == worst else worst
    return worst


@inline
def _scatter(s: Swarms, k: int, iteration: int) -> None:
    """Place every particle uniformly, heading halfway to another uniform point."""
    for tile in range(s.position.shape[1]):
        for d in range(s.position.shape[2]):
            low, high = np.float64(s.box[d, LOWER]), np.float64(s.box[d, UPPER])
            words = philox.draw(s.keys[k], philox.SCATTER, iteration, tile, d)
            here, there = philox.unit(words[0], words[1]), philox.unit(words[2], words[3])
            x = clamp(fma(here, high - low, low), low, high)
            v = (there - here) * (0.5 * (high - low))
            store(s.position, (k, tile, d), convert(x, s.position))
            store(s.velocity, (k, tile, d), convert(v, s.velocity))


@inline
def _choose_guides(s: Swarms, k: int) -> None:
    """Find each particle's g: the best of its clique and its links."""
    dim = s.position.shape[2]
    for clique in range(len(s.clique_starts) - 1):
        first, stop = s.clique_starts[clique], s.clique_starts[clique + 1]
        leader = _best_of(s, k, first, stop)
        for i in range(first, stop):
            guide = leader
            for link in range(s.links.shape[1]):
                guide = _ahead(s, k, guide, s.links[i, link])
            s.guides[i] = (guide // WIDTH) * dim * WIDTH + guide % WIDTH


@inline
def _pulls(s: Swarms, word: Lanes) -> tuple[Lanes, Lanes]:
    """U(0, cognitive) and U(0, social), from the low and the high 16 bits of a random word."""
    if by_precision(s.position, True, False):
        # In the mantissas of 2**36 and 2**20 these bits are worth a fraction in [0, 1).
        low = from_bits((word & 0xFFFF) | _BITS_OF_2_36)
        high = from_bits((word & 0xFFFF0000) | _BITS_OF_2_20)
        own = fma(low, s.cognitive, -(2.0**36) * s.cognitive)
        shared = fma(high, s.social, -(2.0**20) * s.social)
        return convert(own, s.position), convert(shared, s.position)
    own = convert(word & 0xFFFF, s.position) * (s.cognitive / 65536)
    return own, convert((word >> 16) & 0xFFFF, s.position) * (s.social / 65536)


@inline
def _fly_tile(s: Swarms, k: int, iteration: int, tile: int, guides: Any) -> None:
    dim, key = s.position.shape[2], s.keys[k]
    # Drawing and moving in one loop is slower: the CPU cannot look past so long a chain.
    words = pointer_to(s.words, (0,))
    for block in range((dim + 3) // 4):
        drawn = philox.draw(key, philox.ACCELERATE, iteration, tile, block)
        for part in range(4):
            store(words, (4 * block + part) * WIDTH, drawn[part])
    positions, velocities = pointer_to(s.position, (k, tile)), pointer_to(s.velocity, (k, tile))
    bests, island = pointer_to(s.best_position, (k, tile)), pointer_to(s.best_position, (k,))
    box = pointer_to(s.box, (0,))
    for d in range(dim):
        at = d * WIDTH
        x, p = load(positions, at), load(bests, at)
        g = gather(advance_pointer(island, at), guides)
        own, shared = _pulls(s, load(words, at))
        v = fma(shared, g - x, fma(own, p - x, load(velocities, at) * s.inertia))
        v = clamp(v, box[4 * d + NEGATIVE_LIMIT], box[4 * d + SPEED_LIMIT])
        free = x + v
        x = clamp(free, box[4 * d + LOWER], box[4 * d + UPPER])
        store(positions, at, x)
        store(velocities, at, where(x == free, v, v * REBOUND))


@kernel
def _move_without_a_leader(handle: Handle, k: int, iteration: int) -> None:
    s = _unpack(handle)
    if not s.best_value[k, s.counters[k, BEST]] < np.inf:  # nothing to fly to: keep exploring
        _scatter(s, k, iteration)
        return
    _choose_guides(s, k)
    for tile in range(s.position.shape[1]):
        _fly_tile(s, k, iteration, tile, load(s.guides, (tile * WIDTH,)))


@inline
def _move(handle: Handle, s: Swarms, k: int, iteration: int) -> None:
    """Bring island k's positions to ``iteration``."""
    s.counters[k, HELD] = iteration
    best = s.counters[k, BEST]
    if len(s.clique_starts) == 2 and s.best_value[k, best] < np.inf:
        guide = (best // WIDTH) * s.position.shape[2] * WIDTH + best % WIDTH
        for tile in range(s.position.shape[1]):
            _fly_tile(s, k, iteration, tile, guide)
    else:
        _move_without_a_leader(handle, k, iteration)


@inline
def _remember(s: Swarms, k: int, first: int, stop: int) -> None:
    """Update the personal bests of particles ``first`` to ``stop`` - 1 from their new values."""
    for tile in tile_range(first, stop):
        start = tile * WIDTH
        fresh = lane_numbers() + (start - first) < stop - first  # unsigned, so both ends count
        value, record = load(s.value, (k, start)), load(s.best_value, (k, start))
        s.counters[k, NONFINITE] += count(fresh & (value - value != 0.0))
        better = fresh & ((value < record) | (record != record))
        if count(better) == 0:
            continue
        store(s.best_value, (k, start), where(better, value, record))
        x, p = pointer_to(s.position, (k, tile)), pointer_to(s.best_position, (k, tile))
        kept = disguised(p)
        for at in range(0, s.position.shape[2] * WIDTH, WIDTH):
            store(p, at, where(better, load(x, at), load(kept, at)))
        leading = s.best_value[k, s.counters[k, BEST]]
        if leading != leading or count(better & (value <= leading)) > 0:
            rival = _best_of(s, k, start, min(start + WIDTH, s.size))
            s.counters[k, BEST] = _ahead(s, k, s.counters[k, BEST], rival)
    s.counters[k, EVALUATIONS] += stop - first


@inline
def _pending(s: Swarms, k: int, goal: int) -> tuple[int, int, int]:
    """The iteration in hand, and its particles ``first`` to ``stop`` - 1 that are due."""
    iteration = s.counters[k, HELD]
    first = s.counters[k, EVALUATIONS] - iteration * s.size
    if first == s.size:
        iteration, first = iteration + 1, 0
    return iteration, first, min(s.size, goal - iteration * s.size)


@inline
def _note_best(s: Swarms, k: int, trace: NDArray[np.float64], row: int) -> None:
    best = s.best_value[k, s.counters[k, BEST]]
    if row >= 0 and (best < trace[row] or trace[row] != trace[row]):
        trace[row] = best


@kernel
def start(handle: Handle, s: Swarms) -> None:
    """Fill the handle that the other kernels take, and draw the starting points."""
    _pack(handle, s)
    for k in range(len(s.keys)):
        _scatter(s, k, 0)


@kernel
def advance(
    handle: Handle,
    address: int,
    data: NDArray[np.float64],
    goals: NDArray[np.int64],
    allowance: int,
    trace: NDArray[np.float64],
    trace_start: int,
) -> bool:
    """Run each island until it has made ``goals[k]`` evaluations, and say if all got there.

    ``address`` and ``data`` are a compiled objective's.
    The call returns early after about ``allowance`` evaluations. ``trace[t - trace_start]`` is
    lowered to the best value that any island holds after iteration t.
    """
    s, objective = _unpack(handle), CompiledObjective(address, data)
    mode = flush_to_zero()
    for k in range(len(s.keys)):
        while s.counters[k, EVALUATIONS] < goals[k]:
            if allowance <= 0:
                set_mode(mode)
                return False
            iteration, first, stop = _pending(s, k, goals[k])
            if iteration > s.counters[k, HELD]:
                _move(handle, s, k, iteration)
            tiles, values = pointer_to(s.position, (k,)), pointer_to(s.value, (k,))
            evaluate_tiles(objective, tiles, first, stop, s.position.shape[2], values)
            _remember(s, k, first, stop)
            _note_best(s, k, trace, iteration - trace_start)
            allowance -= stop - first
    set_mode(mode)
    return True


@kernel
def ask(
    handle: Handle, goals: NDArray[np.int64], points: NDArray[Any], counts: NDArray[np.int64]
) -> int:
    """Write the points that are due, island after island, and return how many there are.

    Only the islands that are furthest behind take part. Asking again gives the same points.
    """
    s = _unpack(handle)
    earliest = np.iinfo(np.int64).max
    for k in range(len(s.keys)):
        if s.counters[k, EVALUATIONS] < goals[k]:
            earliest = min(earliest, _pending(s, k, goals[k])[0])
    row, mode = 0, flush_to_zero()
    for k in range(len(s.keys)):
        iteration, first, stop = _pending(s, k, goals[k])
        counts[k] = max(0, stop - first) if iteration == earliest else 0
        if counts[k] > 0 and iteration > s.counters[k, HELD]:
            _move(handle, s, k, iteration)
        for i in range(first, first + counts[k]):
            for d in range(points.shape[1]):
                points[row, d] = s.position[k, i // WIDTH, d, i % WIDTH]
            row += 1
    set_mode(mode)
    return row


@kernel
def tell(
    handle: Handle,
    values: NDArray[np.float64],
    counts: NDArray[np.int64],
    trace: NDArray[np.float64],
    trace_start: int,
) -> None:
    """Take the values of the first ``len(values)`` points that :func:`ask` gave."""
    s = _unpack(handle)
    row = 0
    for k in range(len(s.keys)):
        taken = min(counts[k], len(values) - row)
        if taken > 0:
            first = s.counters[k, EVALUATIONS] - s.counters[k, HELD] * s.size
            for i in range(taken):
                s.value[k, first + i] = values[row + i]
            _remember(s, k, first, first + taken)
            _note_best(s, k, trace, s.counters[k, HELD] - trace_start)
            row += taken


@kernel
def summarise(handle: Handle, counts: NDArray[np.int64], migrants: NDArray[np.float64]) -> None:
    """Write each island's counts, and its best and worst particle as (f(p), p, f(x), x, v)."""
    s = _unpack(handle)
    dim = s.position.shape[2]
    for k in range(len(s.keys)):
        counts[k, 0], counts[k, 1] = s.counters[k, EVALUATIONS], s.counters[k, NONFINITE]
        s.counters[k, WORST] = _worst(s, k)
        for rank in range(2):
            i, row = s.counters[k, BEST + rank], migrants[k, rank]
            row[0], row[1 + dim] = s.best_value[k, i], s.value[k, i]
            for d in range(dim):
                at = (k, i // WIDTH, d, i % WIDTH)
                row[1 + d] = s.best_position[at]
                row[2 + dim + d] = s.position[at]
                row[2 + 2 * dim + d] = s.velocity[at]


@kernel
def admit(handle: Handle, sources: NDArray[np.int64], migrants: NDArray[np.float64]) -> None:
    """Overwrite the particles that :func:`summarise` chose, where ``sources`` is not negative."""
    s = _unpack(handle)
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
        s.counters[k, BEST] = _best_of(s, k, 0, s.size)
