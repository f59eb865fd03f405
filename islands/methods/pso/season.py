"""The entry points that run iterations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.kernels.handles import Handle
from islands.kernels.jit import call_address, helper, inline, kernel
from islands.kernels.lanes import WIDTH, as_bits, count, first_of, lane_numbers, spread, where
from islands.kernels.pointers import Pointer, disguised, load, pointer_to, store
from islands.kernels.shuffles import least, low_words
from islands.kernels.subnormals import flush_to_zero, set_mode
from islands.kernels.tiles import CompiledObjective, evaluate_tiles
from islands.kernels.vectors import copy
from islands.kernels.vmath import by_precision
from islands.methods.bookkeeping import arriving_slot, leading_island, lower_trace
from islands.methods.pso import migration
from islands.methods.pso.state import (
    BEST,
    EVALUATIONS,
    HELD,
    NONFINITE,
    Swarms,
    unpack,
)

# Islands take turns within a group of about this many numbers, which the fastest cache can hold.
_GROUP_NUMBERS = 768
_ENDLESS = 2**63 - 1


@inline
def _best_value(s: Swarms, k: int) -> float:
    best: float = pointer_to(s.best_value, (k,))[pointer_to(s.counters, (k,))[BEST]]
    return best


@helper
def _move(handle: Pointer, first: int, stop: int, iteration: int) -> None:
    """Move these islands to ``iteration``. With nothing to fly to, one explores on."""
    s = unpack(handle)
    for k in range(first, stop):
        address = s.mover if _best_value(s, k) < np.inf else s.scatterer
        call_address(address, (handle, k, k + 1, iteration))


@inline
def _remember(s: Swarms, k: int, first: int, stop: int) -> int:
    """Update the personal bests of particles ``first`` to ``stop`` - 1 from their new values.

    Return the number of tiles in which any may have changed.
    """
    values, bests = pointer_to(s.value, (k,)), pointer_to(s.best_value, (k,))
    changes = 0
    for start in range(first & -WIDTH, stop, WIDTH):
        value, personal_best = load(values, start), load(bests, start)
        are_no_gain = (value >= personal_best) & (value - value == 0.0)  # and are finite
        # A bit for each lane whose particle is among those.
        fresh = ((1 << min(stop - start, WIDTH)) - 1) & (-1 << max(first - start, 0))
        if fresh & ~as_bits(are_no_gain):
            _note_gains(s, k, start, first, stop)
            changes += 1
    return changes


@inline
def _note_gains(s: Swarms, k: int, start: int, first: int, stop: int) -> None:
    counters, tile = pointer_to(s.counters, (k,)), start >> 3
    values, bests = pointer_to(s.value, (k,)), pointer_to(s.best_value, (k,))
    value, personal_best = load(values, start), load(bests, start)
    leader = counters[BEST]
    leading = bests[leader]
    fresh = lane_numbers() + (start - first) < stop - first  # unsigned, so both ends count
    if as_bits(value - value != 0.0):
        counters[NONFINITE] += count(fresh & (value - value != 0.0))
    better = fresh & ((value < personal_best) | (personal_best != personal_best))
    personal_best = where(better, value, load(disguised(bests), start))
    store(bests, start, personal_best)
    x, p = pointer_to(s.position, (k, tile)), pointer_to(s.best_position, (k, tile))
    # A mask in the sign bits, of the points' own width, needs no unpacking in the loop.
    kept, signs = disguised(p), spread(as_bits(better)) << (63 - lane_numbers())
    for d in range(s.position.shape[2]):
        is_new = by_precision(p, signs > 2**63 - 1, low_words(signs >> 32) > 2**31 - 1)
        store(p, d * WIDTH, where(is_new, load(x, d * WIDTH), load(kept, d * WIDTH)))
    # Which particle leads is too hard for the CPU to predict, so no branch depends on it.
    lowest = least(where(personal_best < np.inf, personal_best, np.inf))
    rival = start + first_of(personal_best == lowest)
    is_ahead = (not lowest >= leading) | ((lowest == leading) & (rival < leader))
    counters[BEST] = rival if is_ahead & (rival < start + WIDTH) else leader


@inline
def _pending(s: Swarms, k: int, goal: int) -> tuple[int, int, int]:
    """The iteration in hand, and its particles ``first`` to ``stop`` - 1 that are due."""
    iteration = s.counters[k, HELD]
    first = s.counters[k, EVALUATIONS] - iteration * s.size
    if first == s.size:
        iteration, first = iteration + 1, 0
    return iteration, first, min(s.size, goal - iteration * s.size)


@inline
def _standing(s: Swarms, islands: tuple[int, int]) -> tuple[float, bool]:
    """The best value on a range of islands, and whether each has a finite one to fly to."""
    lowest, known, flying = float(np.inf), 0, 0
    for k in range(islands[0], islands[1]):
        best = _best_value(s, k)
        lowest = best if best < lowest else lowest
        known += best == best
        flying += best < np.inf
    return lowest if known else np.nan, flying == islands[1] - islands[0]


@helper
def _iterate(
    handle: Pointer,
    objective: CompiledObjective,
    islands: tuple[int, int],
    work: tuple[int, int, int],
    trace: NDArray[np.float64],
    trace_start: int,
    repeats: int,
) -> None:
    """Do the ``work`` that :func:`_pending` gave, in so many iterations of a range of islands.

    Each step of a small island must wait for the one before, so the islands take turns at each.
    """
    s, (start, first, stop) = unpack(handle), work
    slots, dim = s.value.shape[1], s.position.shape[2]
    per_call = islands[1] - islands[0] if stop - first == slots else 1  # of the objective
    lowest, can_all_fly = _standing(s, islands)
    for iteration in range(start, start + repeats):
        is_due = iteration > s.counters[islands[0], HELD]
        if is_due and can_all_fly:
            call_address(s.mover, (handle, islands[0], islands[1], iteration))
        elif is_due:
            _move(handle, islands[0], islands[1], iteration)
        k = islands[0]
        while k < islands[1]:
            tiles, values = pointer_to(s.position, (k,)), pointer_to(s.value, (k,))
            evaluate_tiles(objective, tiles, first, stop + (per_call - 1) * slots, dim, values)
            k += per_call
        changes = 0
        for k in range(islands[0], islands[1]):
            changes += _remember(s, k, first, stop)
        if changes:
            lowest, can_all_fly = _standing(s, islands)
        lower_trace(trace, iteration - trace_start, lowest)
    for k in range(islands[0], islands[1]):
        s.counters[k, HELD] = start + repeats - 1
        s.counters[k, EVALUATIONS] += repeats * (stop - first)


@inline
def _are_in_step(s: Swarms, k: int, other: int) -> bool:
    a, b = pointer_to(s.counters, (k,)), pointer_to(s.counters, (other,))
    return bool((a[EVALUATIONS] == b[EVALUATIONS]) & (a[HELD] == b[HELD]))


@helper
def _advance(
    handle: Pointer,
    objective: CompiledObjective,
    goals: NDArray[np.int64],
    allowance: int,
    trace: NDArray[np.float64],
    trace_start: int,
) -> bool:
    s, k, mode = unpack(handle), 0, flush_to_zero()
    tiles, dim = s.position.shape[1], s.position.shape[2]
    fitting = max(_GROUP_NUMBERS // (tiles * dim * WIDTH), 1 + (tiles & 1))  # tiles move in pairs
    while k < len(goals):
        made = s.counters[k, EVALUATIONS]
        if made >= goals[k]:
            k += 1
            continue
        if allowance <= 0:
            break
        end, most = k + 1, min(len(goals), k + min(fitting, allowance // s.size))
        while end < most and _are_in_step(s, k, end) and goals[end] == goals[k]:
            end += 1
        iteration, first, stop = _pending(s, k, goals[k])
        repeats = 1 if first else max(1, min(goals[k] - made, allowance // (end - k)) // s.size)
        _iterate(handle, objective, (k, end), (iteration, first, stop), trace, trace_start, repeats)
        allowance -= repeats * (end - k) * (stop - first)
    set_mode(mode)
    return k == len(goals)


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
    objective = CompiledObjective(address, data)
    return _advance(pointer_to(handle, (0,)), objective, goals, allowance, trace, trace_start)


@kernel
def run_seasons(
    handle: Handle,
    address: int,
    data: NDArray[np.float64],
    goals: NDArray[np.int64],
    length: int,
    routes: NDArray[np.int64],
    target: float,
    leaders: NDArray[np.float64],
    migrants: NDArray[np.float64],
    trace: NDArray[np.float64],
    trace_start: int,
) -> int:
    """Run up to one season for each row of ``leaders``, and return how many were begun.

    ``goals`` start as the islands' counts, and ``migrants`` is scratch space. ``length``,
    ``routes`` and ``target`` are those of ``Seasons``.
    """
    swarms, objective = pointer_to(handle, (0,)), CompiledObjective(address, data)
    for season in range(len(leaders)):
        route = routes[season % len(routes)]
        for k in range(len(goals)):
            migration.give(swarms, k, migrants[k])
        leader = leading_island(migrants)
        copy(leaders[season], migrants[leader, 0])
        if leaders[season, 0] <= target:
            return season
        for k in range(len(goals)):
            for rank in range(2):
                slot = arriving_slot(route[k, rank], migrants, k, leader)
                if slot >= 0:
                    migration.take(swarms, k, rank, migrants[slot // 2, slot % 2])
            migration.settle(swarms, k)
            goals[k] += length * unpack(swarms).size
        _advance(swarms, objective, goals, _ENDLESS, trace, trace_start)
    return len(leaders)


@kernel
def ask(
    handle: Handle, goals: NDArray[np.int64], points: NDArray[Any], counts: NDArray[np.int64]
) -> int:
    """Write the points that are due, island after island, and return how many there are.

    Only the islands that are furthest behind take part. Asking again gives the same points.
    """
    s = unpack(handle)
    earliest = int(_ENDLESS)  # a bare constant would fix its type to that one value
    for k in range(len(s.keys)):
        if s.counters[k, EVALUATIONS] < goals[k]:
            earliest = min(earliest, _pending(s, k, goals[k])[0])
    row, mode = 0, flush_to_zero()
    for k in range(len(s.keys)):
        iteration, first, stop = _pending(s, k, goals[k])
        counts[k] = max(0, stop - first) if iteration == earliest else 0
        if counts[k] > 0 and iteration > s.counters[k, HELD]:
            _move(pointer_to(handle, (0,)), k, k + 1, iteration)
            s.counters[k, HELD] = iteration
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
            s.counters[k, EVALUATIONS] += taken
            lower_trace(trace, s.counters[k, HELD] - trace_start, _best_value(s, k))
            row += taken
