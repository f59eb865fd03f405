"""One number that ranks feasible and infeasible points, for methods that only compare.

A feasible point's score is its value, negated if that is maximised. An infeasible point's is its
violation, mapped in order into the doubles from ``INFEASIBLE`` up. So feasibility decides every
comparison, in the kernels and in migration alike, at any scale of the objective. Infinity and NaN
still rank last. No other module knows this packing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._ranking import INFEASIBLE
from islands.evaluation.evaluations import Evaluations
from islands.problems.objective import Objective

_FIRST_BITS = np.float64(INFEASIBLE).view(np.int64)
_LARGEST_VALUE = np.nextafter(INFEASIBLE, 0)


def of(objective: Objective, done: Evaluations) -> NDArray[np.float64]:
    """The scores of ``done``, as (points, objectives)."""
    # NumPy is slow along rows that are only a few numbers long.
    scores = np.multiply(done["objectives"], objective.signs, order="F")
    if not objective.is_constrained:
        return np.asarray(scores)
    excess = done["violation"][:, None].copy()
    np.minimum(scores, _LARGEST_VALUE, out=scores, where=scores < np.inf)
    infeasible = (_FIRST_BITS + (excess.view(np.int64) >> 7)).view(np.float64)  # keeps 45 bits
    return np.where(excess > 0, infeasible, scores)


def first_of(objective: Objective, done: Evaluations) -> NDArray[np.float64]:
    """One score for each: that of the first objective, unless another is not finite."""
    scores = of(objective, done)
    if scores.shape[1] == 1:
        return scores.ravel()
    return np.where(np.isfinite(scores).all(axis=1), scores[:, 0], np.nan)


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
