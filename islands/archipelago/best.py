"""The point that a run reports."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.archive import Leader
from islands.archipelago.progress import Progress
from islands.evaluation.evaluations import Evaluations
from islands.problems.objective import Objective


def decoded(points: NDArray[Any], objective: Objective) -> NDArray[Any]:
    """The user's points. A constraint that raises at one has been reported, or was never asked."""
    if objective.is_direct or not len(points) or np.isnan(points).any():
        return points.astype(objective.box.dtype, copy=len(points) == 1)
    with contextlib.suppress(Exception):
        return objective.decode(points)
    if len(points) == 1:
        return dataclasses.replace(objective, constraints=None).decode(points)
    return np.concatenate([decoded(point[None], objective) for point in points])


class Best(NamedTuple):
    """With its whole evaluation, if the archive has that."""

    numbers: NDArray[Any]  # (1, variables)
    coordinates: NDArray[Any]  # (1, dim)
    whole: Evaluations | None

    @classmethod
    def of(cls, progress: Progress, objective: Objective, is_as_told: bool = False) -> "Best":
        """``is_as_told`` says that the evaluated points may differ from the proposed ones."""
        prefers_whole = is_as_told or objective.returns_more or objective.earlier is not None
        best = progress.archive.best(prefers_whole)
        if not isinstance(best, Leader):
            numbers = best["point"].copy()
            inside = np.clip(numbers, *objective.ranges())
            return cls(numbers, objective.coordinates(inside), best)
        point = decoded(best.point[None], objective)
        return cls(objective.numbers(point), point, None)
