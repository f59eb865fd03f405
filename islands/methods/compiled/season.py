"""The entry points, which serve every compiled method through the address of its step.

Each takes a cohort: six whole numbers, which are named below.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import call_address, helper, kernel
from islands.kernels.lanes import WIDTH
from islands.kernels.pointers import pointer_to
from islands.kernels.structs import Indices, Matrix, Vector, viewer
from islands.kernels.subnormals import flush_to_zero, set_mode
from islands.kernels.tiles import CompiledObjective, evaluate_tiles, fill_tile
from islands.kernels.vectors import best_of, copy, is_better, worst_of
from islands.methods.base import POINT, SCORE
from islands.methods.bookkeeping import count_nonfinite, follow_best, pack_extremes
from islands.methods.compiled.state import (
    LEARN,
    PROPOSE,
    PROXY,
    RECEIVE,
    START,
    UPDATE,
    IslandCore,
    put,
    scatter,
)

# The first island's address, the bytes of each, their number, and the addresses of the
# method's table, of the part of that table that is the core's, and of the step.
FIRST, STRIDE, COUNT, TABLE, CORE_TABLE, STEP = range(6)


_view = viewer(IslandCore)


@helper
def _island(cohort: Indices, k: int) -> IslandCore:
    island: IslandCore = _view(cohort[FIRST] + k * cohort[STRIDE], cohort[CORE_TABLE])
    return island


@helper
def _request(cohort: Indices, k: int, request: int) -> None:
    call_address(cohort[STEP], (cohort[FIRST] + k * cohort[STRIDE], cohort[TABLE], request))


@helper
def _propose_population(island: IslandCore) -> None:
    scatter(island)
    is_first = island.width > 0 and island.evaluations == island.scattered
    left = len(island.best_value) - island.scattered
    for row in range(min(left, island.proposed) if is_first else 0):  # these may be rows of x0
        copy(island.position[row], island.best_position[island.scattered + row])


@helper
def _fill_population(island: IslandCore) -> bool:
    """Take the batch into the population, and say if that is now complete."""
    size = len(island.best_value)
    for row in range(island.proposed):
        slot = island.scattered + row
        if slot >= size:
            slot = worst_of(island.best_value, size)
        if island.scattered + row < size or is_better(island.value[row], island.best_value[slot]):
            put(island, slot, island.position[row], island.value[row])
    island.scattered += island.proposed
    is_complete = island.scattered >= size
    if is_complete:
        island.scattered = 0
    return is_complete


@helper
def _forget_incumbent(island: IslandCore) -> None:
    """Make it the best of the new population, so that the search goes on from there."""
    best = best_of(island.best_value, len(island.best_value))
    island.incumbent_value, island.has_improving_migrant = island.best_value[best], False
    copy(island.incumbent, island.best_position[best])


@helper
def _due(cohort: Indices, k: int, goal: int) -> int:
    """How many points of island k's batch are due. A new batch is proposed if need be."""
    island = _island(cohort, k)
    if island.evaluations >= goal:
        return 0
    if island.proposed == 0:
        lower, upper, is_single = island.lower, island.upper, island.is_single
        if island.is_searching:
            _request(cohort, k, PROPOSE)
        else:
            _propose_population(island)
        for row in range(island.proposed):
            x = island.position[row]
            for d in range(len(x)):
                inside = min(max(lower[d], x[d]), upper[d])  # NaN becomes the lower bound
                x[d] = np.float32(inside) if is_single else inside
    return min(island.proposed - island.told, goal - island.evaluations)


@helper
def _take(cohort: Indices, k: int, count: int, trace: Vector, trace_start: int) -> None:
    """Account for the next ``count`` values of the batch, and learn from it if it is complete."""
    island = _island(cohort, k)
    size = island.width or len(island.best_value)  # of an iteration
    values = island.value[island.told : island.told + count]
    island.nonfinite += count_nonfinite(pointer_to(values, (0,)), count)
    index = follow_best(values, island.own_best_value, island.evaluations, size, trace, trace_start)
    if index >= 0:
        island.own_best_value = values[index]
        copy(island.own_best, island.position[island.told + index])
        if is_better(island.own_best_value, island.incumbent_value):
            island.incumbent_value = island.own_best_value
            island.has_improving_migrant = False
            copy(island.incumbent, island.own_best)
    for i in range(count if len(island.recent) else 0):
        kept = island.recent[(island.evaluations + i) % len(island.recent)]
        kept[SCORE] = values[i]
        copy(kept[POINT:], island.position[island.told + i])
    island.fruitless = 0 if index >= 0 else island.fruitless + count
    island.evaluations += count
    island.told += count
    if island.told < island.proposed:
        return
    is_stuck = 0 < island.patience <= island.fruitless
    if island.is_searching:
        _request(cohort, k, UPDATE)
        island.is_searching = not is_stuck
    elif _fill_population(island):
        if is_stuck:
            _forget_incumbent(island)
        island.is_searching = island.incumbent_value < math.inf
        if island.is_searching:
            island.fruitless = 0
            _request(cohort, k, START)
    island.generation += 1
    island.proposed = island.told = 0


@kernel
def advance(
    cohort: Indices,
    address: int,
    data: Vector,
    tile: NDArray[Any],
    values: Vector,
    goals: Indices,
    allowance: int,
    trace: Vector,
    trace_start: int,
) -> bool:
    """Run each island until it has made ``goals[k]`` evaluations, and say if all got there.

    ``address`` and ``data`` are a compiled objective's; ``tile`` and ``values`` are scratch space
    for one call of it. The call returns early after about ``allowance`` evaluations.
    """
    objective, mode, k = CompiledObjective(address, data), flush_to_zero(), 0
    while k < cohort[COUNT] and allowance > 0:
        island, count = _island(cohort, k), min(WIDTH, _due(cohort, k, goals[k]))
        if count == 0:
            k += 1
            continue
        fill_tile(tile, pointer_to(island.position, (island.told,)), count)
        evaluate_tiles(
            objective, pointer_to(tile, (0,)), 0, count, len(tile), pointer_to(values, (0,))
        )
        for lane in range(count):
            island.value[island.told + lane] = values[lane]
        _take(cohort, k, count, trace, trace_start)
        allowance -= count
    set_mode(mode)
    return bool(k == cohort[COUNT])


@kernel
def ask(cohort: Indices, goals: Indices, points: Matrix, counts: Indices) -> int:
    """Write the points that are due, island after island, and return how many there are."""
    row, mode = 0, flush_to_zero()
    for k in range(cohort[COUNT]):
        island, counts[k] = _island(cohort, k), _due(cohort, k, goals[k])
        for i in range(counts[k]):
            copy(points[row + i], island.position[island.told + i])
        row += counts[k]
    set_mode(mode)
    return row


@kernel
def tell(cohort: Indices, values: Vector, counts: Indices, trace: Vector, trace_start: int) -> None:
    """Take the values of the first ``len(values)`` points that :func:`ask` gave."""
    row, mode = 0, flush_to_zero()
    for k in range(cohort[COUNT]):
        island, count = _island(cohort, k), min(counts[k], len(values) - row)
        if count > 0:
            for i in range(count):
                island.value[island.told + i] = values[row + i]
            _take(cohort, k, count, trace, trace_start)
            row += count
    set_mode(mode)


@kernel
def summarise(
    cohort: Indices, counts: NDArray[np.int64], migrants: NDArray[np.float64], own_bests: Matrix
) -> None:
    """Each island's counts, its best and worst as migrants at rest, and its own best point."""
    for k in range(cohort[COUNT]):
        island = _island(cohort, k)
        counts[k, 0] = island.evaluations
        counts[k, 1] = island.nonfinite
        island.best_slot, island.worst_slot = pack_extremes(
            migrants[k], island.best_position, island.best_value
        )
        own_bests[k, SCORE] = island.own_best_value
        for d in range(len(island.own_best)):
            own_bests[k, POINT + d] = island.own_best[d]


@kernel
def admit(
    cohort: Indices, sources: NDArray[np.int64], migrants: NDArray[np.float64], as_proxies: bool
) -> None:
    """Hand each migrant with a source to the method. The best of them may become the incumbent."""
    for k in range(cohort[COUNT]):
        island = _island(cohort, k)
        for side in range(2):
            if sources[k, side] < 0:
                continue
            island.arrival_value = migrants[k, side, SCORE]
            for d in range(len(island.arrival)):
                island.arrival[d] = migrants[k, side, POINT + d]
            if is_better(island.arrival_value, island.incumbent_value):
                island.incumbent_value, island.has_improving_migrant = island.arrival_value, True
                copy(island.incumbent, island.arrival)
            island.slot = PROXY if as_proxies else island.worst_slot if side else island.best_slot
            _request(cohort, k, RECEIVE)


@kernel
def learn(cohort: Indices, rows: Indices, samples: Matrix) -> None:
    """Hand each sample to every island but its own. ``rows`` are the islands' indices."""
    for k in range(cohort[COUNT]):
        island = _island(cohort, k)
        for i in range(len(samples)):
            if samples[i, 0] != rows[k]:
                island.arrival_value = samples[i, 1]
                copy(island.arrival, samples[i][2:])
                _request(cohort, k, LEARN)
