"""One number that ranks feasible and infeasible points, so that a method need only compare.

A feasible point's score is its value, negated if that is maximised. An infeasible point's is its
violation, mapped in order into the doubles from ``INFEASIBLE`` up. So feasibility decides every
comparison, in the kernels and in migration alike, at any scale of the objective. Infinity and NaN
still rank last.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from islands._ranking import INFEASIBLE, first_ranked
from islands.evaluation.records import Record
from islands.problems.objective import Objective

_FIRST_BITS = np.float64(INFEASIBLE).view(np.int64)
_LARGEST_VALUE = np.nextafter(INFEASIBLE, 0)


def of(objective: Objective, values: ArrayLike, violations: ArrayLike) -> NDArray[np.float64]:
    """The scores of points with these values and total violations."""
    scores = np.array(values, np.float64)
    if objective.sign < 0:
        scores = -scores
    if not objective.is_constrained:
        return scores
    excess = np.array(violations, np.float64)
    feasible = np.where(scores < np.inf, np.minimum(scores, _LARGEST_VALUE), scores)
    infeasible = (_FIRST_BITS + (excess.view(np.int64) >> 7)).view(np.float64)  # keeps 45 bits
    return np.where(excess > 0, infeasible, feasible)


def best_of(objective: Objective, records: Sequence[Record]) -> NDArray[np.float64] | None:
    """The lowest score among ``records``, followed by its point.

    It is None if there are none, or if the objective is noisy, so that one record proves nothing.
    """
    if not records or objective.is_noisy:
        return None
    scores = of(objective, [r.value for r in records], [r.violation for r in records])
    best = first_ranked(scores)
    return np.concatenate([scores[best : best + 1], records[best].point])


def to_values(objective: Objective, scores: Any) -> Any:
    """What the user sees: as in SciPy, an infeasible point has the worst value, an infinite one."""
    if objective.is_constrained:
        scores = np.where(np.greater_equal(scores, INFEASIBLE), np.inf, scores)
    return 0.0 - scores if objective.sign < 0 else scores


def to_violation(score: float) -> float:
    """That of the point with this score, to 13 digits."""
    if not INFEASIBLE <= score < np.inf:
        return 0.0
    return float(((np.float64(score).view(np.int64) - _FIRST_BITS) << 7).view(np.float64))
