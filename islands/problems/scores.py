"""One number that ranks feasible and infeasible points, so that no method needs to know of both.

A feasible point's score is its value. An infeasible point's is its violation, mapped in order
into the doubles from 2**1000 (about 1e301) up. So feasibility decides every comparison, in the
kernels and in migration alike, at any scale of the objective. Infinity and NaN still rank last.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

INFEASIBLE = 2.0**1000

_FIRST_BITS = np.float64(INFEASIBLE).view(np.int64)
_LARGEST_VALUE = np.nextafter(INFEASIBLE, 0)


def of_violations(violations: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scores that keep 45 bits of each positive violation."""
    return (_FIRST_BITS + (violations.view(np.int64) >> 7)).view(np.float64)


def of_values(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The scores of feasible points."""
    return np.where(values < np.inf, np.minimum(values, _LARGEST_VALUE), values)


def to_values(scores: ArrayLike) -> NDArray[np.float64]:
    """What the user sees: as in SciPy, an infeasible point has the value infinity."""
    return np.where(np.greater_equal(scores, INFEASIBLE), np.inf, scores)
