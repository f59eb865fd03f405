"""The evaluations that a modelling island knows."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass
class Log:
    """Columns, with a row for each evaluation. What is not known is NaN."""

    points: Array  # as they were evaluated
    scores: Array  # what ranks them; see evaluation/scores.py
    values: Array  # the objective, signed so that lower is better, at infeasible points too
    limits: Array  # (points, constraints), each to be at most 0
    equalities: Array  # (points, constraints), each to be between -1 and 1
    residuals: Array  # (points, residuals), or a sketch of them; see problems/residuals.py
    lengths: Array  # how many residuals those stand for
    objectives: Array  # (points, objectives): the scores, if there are several
    relaxed: Array  # likewise the values, if the function gives them at infeasible points too
    numbers: Array  # of the island's own evaluations, counted from 0

    @classmethod
    def of_scores(cls, points: Array, scores: Array, values: Array) -> "Log":
        """Evaluations of which no more is known."""
        nothing, unknown = np.empty((len(scores), 0)), np.full(len(scores), np.nan)
        return cls(
            points, scores, values, nothing, nothing, nothing, unknown, nothing, nothing, unknown
        )

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Any) -> "Log":
        if isinstance(rows, np.ndarray) and rows.dtype != bool:  # far quicker for many rows
            return Log(*(column.take(rows, axis=0) for column in vars(self).values()))
        return Log(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: list["Log"]) -> "Log":
        """The rows of all ``parts``."""
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(_stacked, columns))

    def saved(self, prefix: str) -> dict[str, Array]:
        """As part of an island's state."""
        return {prefix + name: column for name, column in vars(self).items()}

    @classmethod
    def restored(cls, state: dict[str, Any], prefix: str) -> "Log":
        """The reverse of :meth:`saved`."""
        return cls(*(state[prefix + each.name] for each in fields(cls)))


def _stacked(parts: tuple[Array, ...]) -> Array:
    """A failed evaluation does not show how many constraints or residuals there are."""
    try:
        return np.concatenate(parts)
    except ValueError:
        width = max(part.shape[1] for part in parts)
        gaps = [np.full((len(part), width - part.shape[1]), np.nan) for part in parts]
        return np.concatenate(list(map(np.hstack, zip(parts, gaps, strict=True))))
