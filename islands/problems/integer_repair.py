"""Moving integer variables onto the equalities that no real variable can meet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.problems.constraints import Constraints, Matrix
from islands.problems.repair import is_off, misses_of
from islands.problems.variables import Integers

_MOST_STEPS = 200


def repair_integers(
    constraints: Constraints, points: NDArray[Any], unrounded: NDArray[Any], integers: Integers
) -> None:
    """Step one integer at a time, in place, along the equalities' slopes at the start.

    Of the steps that bring a point nearer, it takes the one that strays least from ``unrounded``.
    So choosing k of n takes the k largest coordinates. With none, it takes a step that does no
    harm. No variable steps back. A point that is on the equalities stays as it is, and so does
    one that needed no rounding, since it was meant exactly.
    """
    with np.errstate(all="ignore"):
        misses = misses_of(constraints, points)
        is_rounded = (points != unrounded)[:, integers.which].any(axis=1)
        rows = np.flatnonzero(is_off(misses, 1.0) & is_rounded)
        if not len(rows):
            return
        which, misses = integers.which, misses[rows]
        slopes = _slopes(constraints, points[rows], misses, integers)
        unit = np.maximum(np.abs(slopes).max(axis=2), 1e-300)
        slopes, misses = slopes / unit[:, :, None], misses / unit
        start = points[np.ix_(rows, which)].astype(np.float64)
        wanted, now = unrounded[np.ix_(rows, which)].astype(np.float64), start.copy()
        lengths, every = (slopes * slopes).sum(axis=1), np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            pull = (slopes * misses[:, :, None]).sum(axis=1)
            signs = -np.sign(pull)
            gain = 2 * np.abs(pull) - lengths  # in the sum of the squared misses
            target = now + signs
            is_allowed = (integers.lower <= target) & (target <= integers.upper)
            is_allowed &= (np.abs(pull) > 1e-6) & (signs * (now - start) >= 0) & (gain > -1e-6)
            if not is_allowed.any():
                break
            is_gain = is_allowed & (gain > 1e-6)
            is_allowed = np.where(is_gain.any(axis=1)[:, None], is_gain, is_allowed)
            best = np.where(is_allowed, np.abs(target - wanted), np.inf).argmin(axis=1)
            steps = (signs * is_allowed)[every, best]
            now[every, best] += steps
            misses = misses + slopes[every, :, best] * steps[:, None]
        moved = points[rows]
        moved[:, which] = now + 0.0
        is_met = (np.abs(misses_of(constraints, moved)) <= 1).all(axis=1)
        points[rows[is_met]] = moved[is_met]


def _slopes(
    constraints: Constraints, points: NDArray[Any], misses: Matrix, integers: Integers
) -> Matrix:
    """The change of each miss for a step of one, as (point, equality, integer)."""
    count, width = len(points), len(integers.which)
    steps = np.where(points[:, integers.which] < integers.upper, 1.0, -1.0)
    steps *= integers.lower < integers.upper
    nudged = np.repeat(points[:, None, :], width, axis=1)
    nudged[:, np.arange(width), integers.which] += steps
    found = misses_of(constraints, nudged.reshape(count * width, -1)).reshape(count, width, -1)
    slopes = (found - misses[:, None, :]) * steps[:, :, None]
    return np.ascontiguousarray(np.where(np.isfinite(slopes), slopes, 0.0).transpose(0, 2, 1))
