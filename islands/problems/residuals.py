"""An objective that returns residuals, whose sum of squares is minimised.

A journal must hold what the search learns from. So a long vector is kept only as a *sketch*: its
residuals are given random signs, and summed into a few hundred bins (Clarkson and Woodruff, 2013).
That keeps the products of the Jacobian's columns to about a tenth. The sum of squares stays exact.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import shown
from islands.problems.calls import ObjectiveError, real_array
from islands.problems.outputs import HIDDEN, Columns

#: Up to so many residuals are kept as they are.
LONGEST_SKETCH = 256
#: The column among an evaluation's outputs: the number of residuals, and then their sketch.
COLUMN = HIDDEN + "residuals"


def read(returned: Any) -> tuple[float, NDArray[np.float64]]:
    """The sum of squares of one point's residuals, and what goes into :data:`COLUMN`."""
    residuals = real_array(returned)
    if residuals is None or not residuals.size or not (residuals.ndim or np.isnan(residuals)):
        raise ObjectiveError(
            f"with residuals=True the objective must return an array of real numbers, not their "
            f"sum, but returned {shown(returned)}"
        )
    residuals, count = residuals.ravel(), residuals.size
    with np.errstate(over="ignore", invalid="ignore"):
        value = float((residuals * residuals).sum())
        if count > LONGEST_SKETCH:
            bins, signs = _hashes(count)
            residuals = np.bincount(bins, signs * residuals, LONGEST_SKETCH).astype(np.float64)
    return value, np.append(count, residuals)


def sketches_in(outputs: Columns, count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For ``count`` evaluations: their numbers of residuals, and their sketches; NaN for none."""
    cells = outputs.get(COLUMN, ())
    table = np.full((count, max((len(c) for c in cells if c is not None), default=1)), np.nan)
    for row, cell in enumerate(cells):
        if cell is not None:
            table[row, : len(cell)] = cell
    return table[:, 0], table[:, 1:]


@functools.lru_cache(maxsize=4)
def _hashes(count: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """By a mixing function and not by a generator, whose stream a new NumPy may change."""
    mixed = (np.arange(count, dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift in (32, 29):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.arange(count) % LONGEST_SKETCH, np.where(mixed >> np.uint64(63), -1.0, 1.0)
