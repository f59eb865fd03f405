"""The entry points that run iterations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.kernels.handles import Handle
from islands.kernels.jit import call_address, inline, kernel
from islands.kernels.lanes import (
    WIDTH,
    count,
    disguised,
    lane_numbers,
    load,
    pointer_to,
    store,
    where,
)
from islands.kernels.subnormals import flush_to_zero, set_mode
from islands.kernels.tiles import CompiledObjective, evaluate_tiles, tile_range
from islands.methods.bookkeeping import count_nonfinite, lower_trace
from islands.methods.pso.flight import fly_tile, offset_of, scatter
from islands.methods.pso.state import (
    BEST,
    EVALUATIONS,
    HELD,
    NONFINITE,
    Swarms,
    ahead,
    best_of,
    pack,
    unpack,
)


@inline
def _move(handle: Handle, s: Swarms, k: int, iteration: int) -> None:
    """Bring island k's positions to ``iteration``."""
    s.counters[k, HELD] = iteration
    best = s.counters[k, BEST]
    if not s.best_value[k, best] < np.inf:  # nothing to fly to yet: keep exploring
        scatter(handle, k, iteration)
    elif s.mover:
        call_address(s.mover, (pointer_to(handle, (0,)), k, iteration))
    else:
        for tile in range(s.position.shape[1]):
            fly_tile(s, k, iteration, tile, offset_of(s, best), s.rule.inertia, s.rule.social)


@inline
def _remember(s: Swarms, k: int, first: int, stop: int) -> None:
    """Update the personal bests of particles ``first`` to ``stop`` - 1 from their new values."""
    for tile in tile_range(first, stop):
        start = tile * WIDTH
        fresh = lane_numbers() + (start - first) < stop - first  # unsigned, so both ends count
        value, personal_best = load(s.value, (k, start)), load(s.best_value, (k, start))
        better = fresh & ((value < personal_best) | (personal_best != personal_best))
        if count(better) == 0:
            continue
        store(s.best_value, (k, start), where(better, value, personal_best))
        x, p = pointer_to(s.position, (k, tile)), pointer_to(s.best_position, (k, tile))
        kept = disguised(p)
        for at in range(0, s.position.shape[2] * WIDTH, WIDTH):
            store(p, at, where(better, load(x, at), load(kept, at)))
        leading = s.best_value[k, s.counters[k, BEST]]
        if leading != leading or count(better & (value <= leading)) > 0:
            rival = best_of(s, k, start, min(start + WIDTH, s.size))
            s.counters[k, BEST] = ahead(s, k, s.counters[k, BEST], rival)
    s.counters[k, NONFINITE] += count_nonfinite(pointer_to(s.value, (k, first)), stop - first)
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
    lower_trace(trace, row, s.best_value[k, s.counters[k, BEST]])


@kernel
def start(handle: Handle, s: Swarms) -> None:
    """Fill the handle that the other kernels take, and draw the starting points."""
    pack(handle, s)
    for k in range(len(s.keys)):
        scatter(handle, k, 0)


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
    s, objective = unpack(handle), CompiledObjective(address, data)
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
    s = unpack(handle)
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
    s = unpack(handle)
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
