"""The order of values: lowest first, NaN last, ties by index."""

import numpy as np
from numpy.typing import NDArray


def first_ranked(values: NDArray[np.float64]) -> int:
    """The index of the lowest value: NaN last, ties by index."""
    listed = values.tolist()  # for a few islands, quicker than NumPy
    lowest = min(listed)  # NaN only if the first is: no comparison with it holds
    return listed.index(lowest) if lowest == lowest else int(values.argsort(kind="stable")[0])
