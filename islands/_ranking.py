"""The order of scores: lowest first, NaN last, ties by index.

A method compares one number for each point, its score. See ``evaluation/scores.py``.
"""

import numpy as np
from numpy.typing import NDArray

#: The scores of infeasible points start here, at about 1e301.
INFEASIBLE = 2.0**1000
#: A score, or a difference of scores, from here up is a constraint or a failure, and no slope.
CLIFF = 1e300


def first_ranked(values: NDArray[np.float64]) -> int:
    """The index of the lowest value: NaN last, ties by index."""
    listed = values.tolist()  # for a few islands, quicker than NumPy
    lowest = min(listed)  # NaN only if the first is: no comparison with it holds
    if lowest != lowest:
        lowest = min([value for value in listed if value == value], default=lowest)
    return listed.index(lowest)
