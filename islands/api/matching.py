"""Which of the points that were given out each told point is. A laboratory seldom hits one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from islands.problems.dimensions import Choice
from islands.problems.objective import Objective

Matrix = NDArray[np.float64]

# Distances are the largest share of a range by which two points differ.
_NEAR = 0.0501
# Whole batches that come back in their order are recognised from further away.
_NEAR_IN_ORDER, _NEAR_IF_FEW, _FEW = 0.25, 0.1, 2
_MOST_DECIMALS = 6
_MOST_ASSIGNED = 2_000  # points, since the time of that grows with their cube


def match(
    objective: Objective, told: Matrix, given: Matrix, batches: NDArray[Any], is_lost: NDArray[Any]
) -> list[int | None]:
    """For each row of numbers ``told``, its row in ``given``; None if it is none of those.

    ``batches`` says which call gave out each of those. One that ``is_lost`` is the last resort.
    """
    indices: dict[bytes, list[int]] = {}
    for index, row in enumerate(given + 0.0):
        indices.setdefault(row.tobytes(), []).append(index)
    equal = [indices.get(row.tobytes()) for row in told + 0.0]
    found = [own.pop(0) if own else None for own in equal]
    if None not in found or not len(given):
        return found
    whole = [np.arange(len(given)), *(np.flatnonzero(batches == n) for n in np.unique(batches))]
    fitting = [rows for rows in whole if len(rows) == len(told) and _agree(given, found, rows)]
    in_order = [(_distances(objective, told, given[rows]).max(), rows.tolist()) for rows in fitting]
    distance, rows = min(in_order, default=(np.inf, []))
    if distance <= _NEAR / 1000:  # converged points are so near each other that only order tells
        return list(rows)
    nearest = _with_nearest(objective, told, given, found, is_lost)
    is_in_order = distance <= (_NEAR_IN_ORDER if len(told) > _FEW else _NEAR_IF_FEW)
    return list(rows) if is_in_order and None in nearest else nearest


def _agree(given: Matrix, found: list[int | None], rows: NDArray[Any]) -> bool:
    """Whether each told point that equals one that was given out is in its own row of ``rows``."""
    pairs = zip(found, rows.tolist(), strict=True)
    return all(index is None or (given[index] == given[row]).all() for index, row in pairs)


def _with_nearest(
    objective: Objective,
    told: Matrix,
    given: Matrix,
    found: list[int | None],
    is_lost: NDArray[Any],
) -> list[int | None]:
    """``found``, with the pairs that are nearest in all in place of its gaps."""
    found = found.copy()
    gaps = [row for row, index in enumerate(found) if index is None]
    for first in range(0, len(gaps), _MOST_ASSIGNED):
        rows = gaps[first : first + _MOST_ASSIGNED]
        free = np.setdiff1d(np.arange(len(given)), [index for index in found if index is not None])
        costs = np.array([_distances(objective, told[row][None], given[free]) for row in rows])
        is_near = costs <= _NEAR
        costs = np.where(is_near, costs**2 + _NEAR * is_lost[free], 1.0)
        for at, index in zip(*linear_sum_assignment(costs), strict=True):
            found[rows[at]] = int(free[index]) if is_near[at, index] else None
    return found


def _distances(objective: Objective, told: Matrix, given: Matrix) -> Matrix:
    """Between rows, beyond what rounding to the told decimals explains."""
    low, high = objective.ranges()
    gaps = np.maximum(np.abs(told - given) - _rounding(told, high - low), 0.0)
    shares = gaps / np.maximum(high - low, 1e-300)
    for d, variable in enumerate(objective.variables().values()):
        if isinstance(variable, Choice):
            shares[:, d] = told[:, d] != given[:, d]
        elif objective.space and not objective.space.is_even(d):  # go by the number's own size
            sizes = np.minimum(np.abs(given[:, d]), high[d] - low[d])
            shares[:, d] = gaps[:, d] / np.maximum(sizes, 1e-300)
    return np.asarray(shares.max(axis=1))


def _rounding(numbers: Matrix, ranges: Matrix) -> Matrix:
    """How far rounding may have moved each of these, if they have few decimals."""
    for decimals in range(1, _MOST_DECIMALS + 1):
        if (numbers.round(decimals) == numbers).all():
            return np.minimum(0.501 * 10.0**-decimals, 0.05 * ranges)
    return np.zeros(len(ranges))
