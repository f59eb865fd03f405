"""What every method on the CPU does alike: count values, follow the best, and pack migrants."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import helper, inline, kernel
from islands.kernels.lanes import WIDTH, count
from islands.kernels.pointers import Pointer, load, pointer_to
from islands.kernels.structs import Indices, Matrix, Vector
from islands.kernels.vectors import best_of, is_better, worst_of
from islands.methods.base import BEST, FROM_LEADER, POINT, SCORE


@inline
def count_nonfinite(values: Pointer, length: int) -> int:
    """The values that are NaN or infinite."""
    found = 0
    whole = length - length % WIDTH
    for at in range(0, whole, WIDTH):
        lanes = load(values, at)
        found += count(lanes - lanes != 0.0)
    for at in range(whole, length):
        found += values[at] - values[at] != 0
    return found


@inline
def lower_trace(trace: Vector, row: int, best: float) -> None:
    """Note an island's best value in the row of an iteration, if the trace has that row."""
    if 0 <= row < len(trace) and is_better(best, trace[row]):
        trace[row] = best


@helper
def follow_best(
    values: Vector, best: float, made: int, per_iteration: int, trace: Vector, trace_start: int
) -> int:
    """The place of the value that becomes the island's best, or -1 if ``best`` stands.

    The island has ``made`` evaluations before ``values``. The trace is lowered for each iteration
    that they reach into. An island's first point is its best even if its value is NaN.
    """
    row = made // per_iteration - trace_start
    left = per_iteration - made % per_iteration
    index = -1
    for i in range(len(values)):
        if is_better(values[i], best) or made + i == 0:
            best = values[i]
            index = i
        lower_trace(trace, row, best)
        left -= 1
        if left == 0:
            row += 1
            left = per_iteration
    return index


@helper
def pack_migrant(
    row: Vector, best_value: float, best: NDArray[Any], value: float, position: NDArray[Any]
) -> None:
    """Write all of a migrant but its velocity, which follows. ``base.py`` has the layout."""
    dim = len(best)
    second = POINT + dim  # where the position's scored point starts
    row[SCORE] = best_value
    row[second + SCORE] = value
    for d in range(dim):
        row[POINT + d] = best[d]
        row[second + POINT + d] = position[d]


@helper
def pack_extremes(migrants: Matrix, points: Matrix, values: Vector) -> tuple[int, int]:
    """Write a population's best and worst as migrants at rest, and return their indices."""
    slots = best_of(values, len(values)), worst_of(values, len(values))
    for side in range(2):
        slot = slots[side]
        pack_migrant(migrants[side], values[slot], points[slot], values[slot], points[slot])
    return slots


@helper
def leading_island(migrants: NDArray[np.float64]) -> int:
    """The island whose best ranks first."""
    leader = 0
    for k in range(len(migrants)):
        leader = k if is_better(migrants[k, BEST, 0], migrants[leader, BEST, 0]) else leader
    return leader


@helper
def arriving_slot(route: Indices, migrants: NDArray[np.float64], k: int, leader: int) -> int:
    """The slot whose occupant comes to island k by ``route``; negative if none. See ``Seasons``."""
    slot = route[0]
    if slot == FROM_LEADER:
        return -1 if k == leader else 2 * leader + BEST
    for i in range(1, len(route) if slot >= 0 else 0):
        rival = migrants[route[i] // 2, route[i] % 2, 0]
        slot = route[i] if is_better(rival, migrants[slot // 2, slot % 2, 0]) else slot
    return int(slot)


@kernel
def account_from_python(
    values: Vector, best: float, made: int, per_iteration: int, trace: Vector, trace_start: int
) -> tuple[int, int]:
    """:func:`count_nonfinite` and :func:`follow_best`, for methods that are not compiled."""
    index = follow_best(values, best, made, per_iteration, trace, trace_start)
    return count_nonfinite(pointer_to(values, (0,)), len(values)), index


@kernel
def pack_from_python(migrants: NDArray[np.float64], points: Matrix, values: Vector) -> Any:
    """:func:`pack_extremes`, for methods that are not compiled."""
    return pack_extremes(migrants, points, values)
