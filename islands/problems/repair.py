"""Moving points that miss an equality onto it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.problems.box import Box
from islands.problems.constraints import Constraints, Matrix

_REPAIR_STEPS = 12


def repair(
    constraints: Constraints, points: NDArray[Any], box: Box, free: NDArray[np.int64]
) -> None:
    """Move ``points``, in place and along the variables ``free``, onto the equalities.

    No search hits a surface by chance. This is Broyden's method with least-norm steps in the
    unit box, from a Jacobian of finite differences. A point within tolerance stays as it is.
    """
    if not len(free) or not constraints.has_equality:
        return
    low, high = box.lower[free].astype(np.float64), box.upper[free].astype(np.float64)
    with np.errstate(all="ignore"):
        misses = misses_of(constraints, points)
        rows = np.flatnonzero(is_off(misses, 1.0))
        if not len(rows):
            return
        misses = misses[rows]
        slopes = _slopes(constraints, points[rows], misses, free, low, high)
        for _ in range(_REPAIR_STEPS):
            before = points[np.ix_(rows, free)].astype(np.float64)
            step = _step(slopes, misses, before <= low, before >= high)
            points[np.ix_(rows, free)] = np.clip(before + step * (high - low), low, high)
            step = (points[np.ix_(rows, free)] - before) / (high - low)
            found, length = misses_of(constraints, points[rows]), (step * step).sum(axis=1)
            surprise = found - misses - (slopes * step[:, None, :]).sum(axis=2)
            slopes += surprise[:, :, None] * (step / length[:, None])[:, None, :]
            going = is_off(found, 0.1) & (length > 0)
            rows, misses, slopes = rows[going], found[going], slopes[going]
            if not len(rows):
                break


def misses_of(constraints: Constraints, points: NDArray[Any]) -> Matrix:
    """By how many times its slack each equality is missed, with the sign."""
    columns = []
    for part in filter(lambda part: part.has_equality, constraints.parts):
        scaled = (part.values(points) - part.lower) / part.slack(constraints.tolerance)
        columns.append(scaled[:, np.broadcast_to(part.lower == part.upper, scaled.shape[1])])
    return np.concatenate(columns, axis=1)


def _slopes(
    constraints: Constraints,
    points: NDArray[Any],
    misses: Matrix,
    free: Any,
    low: Matrix,
    high: Matrix,
) -> Matrix:
    """The Jacobians, as (point, equality, variable), from steps towards the box's middle."""
    slopes = np.empty((*misses.shape, len(free)))
    for column, d in enumerate(free):
        width, nudged = high[column] - low[column], points.copy()
        inwards = np.where(points[:, d] - low[column] < width / 2, 1.0, -1.0)
        nudged[:, d] += inwards * width * np.sqrt(np.finfo(points.dtype).eps)
        taken = (nudged[:, d].astype(np.float64) - points[:, d]) / width
        slopes[:, :, column] = (misses_of(constraints, nudged) - misses) / taken[:, None]
    return slopes


def is_off(misses: Matrix, allowed: float) -> Any:
    """The points with a miss above ``allowed``, and none that is infinite."""
    return (np.abs(misses) > allowed).any(axis=1) & np.isfinite(misses).all(axis=1)


def _step(slopes: Matrix, misses: Matrix, at_low: Any, at_high: Any) -> Matrix:
    """The least-norm Newton step, without the variables that it would push through a wall."""
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    scale = np.maximum(np.abs(slopes).max(axis=2), 1e-300)
    slopes, misses = slopes / scale[:, :, None], misses / scale
    for _ in range(3):
        if slopes.shape[1] == 1:  # the same step, without the cost of an SVD
            step = -slopes[:, 0] * (misses / (slopes * slopes).sum(axis=2))
        else:
            step = -(np.linalg.pinv(slopes, rcond=1e-7) * misses[:, None, :]).sum(axis=2)
        blocked = (at_low & (step < 0)) | (at_high & (step > 0))
        if not blocked.any():
            break
        slopes = np.where(blocked[:, None, :], 0.0, slopes)
    return np.where(np.isnan(step), 0.0, step)
