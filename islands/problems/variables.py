"""Integer variables, and starting points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.problems.box import Box, as_reals


@dataclass(frozen=True, eq=False)
class Integers:
    """The variables ``which`` take the whole numbers from ``lower`` to ``upper``.

    Methods search a range half a unit wider at each end, and a point is rounded before anyone
    else sees it. So each value has an equal share of the range.
    """

    which: NDArray[np.int64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]

    @classmethod
    def parse(cls, integrality: Any, box: Box, dtype: np.dtype) -> "Integers | None":
        """Read SciPy's ``integrality``: a truth value for each variable, or one for all."""
        if integrality is None:
            return None
        which = np.flatnonzero(integer_flags(integrality, box.dim))
        lower, upper = np.ceil(box.lower[which]), np.floor(box.upper[which])
        too_large = np.maximum(-lower, upper) >= 2.0 ** np.finfo(dtype).nmant
        for bad, why in (
            (lower > upper, "holds no integer"),
            (too_large, f"is too wide for {dtype}"),
        ):
            for index in which[bad][:1]:
                pair = f"({box.lower[index]:g}, {box.upper[index]:g})"
                raise SettingError(f"bounds[{index}] is {pair}, which as an integer range {why}")
        return cls(which, lower, upper) if len(which) else None

    def widened(self, box: Box) -> Box:
        """The box to search."""
        lower, upper, half = box.lower.copy(), box.upper.copy(), 0.5 * (self.lower < self.upper)
        lower[self.which], upper[self.which] = self.lower - half, self.upper + half
        return Box(lower, upper)

    def round(self, points: NDArray[Any]) -> None:
        """Round rows of points in place."""
        rounded = np.floor(points[:, self.which].astype(np.float64) + 0.5)
        points[:, self.which] = np.clip(rounded, self.lower, self.upper) + 0.0  # never -0


def integer_flags(integrality: Any, dim: int) -> NDArray[np.bool_]:
    """SciPy's ``integrality``, with a truth value for each variable."""
    flags = as_reals(False if integrality is None else integrality)
    if flags.shape not in ((), (1,), (dim,)) or not np.isin(flags, (0, 1)).all():
        raise SettingError(
            f"integrality must be {dim} values of True or False, got {shown(integrality)}"
        )
    return np.broadcast_to(flags, dim) != 0


def parse_guesses(x0: Any, given: Box, searched: Box) -> NDArray[Any]:
    """``x0`` as rows in the type of the ``searched`` box. They must lie in the ``given`` one."""
    if x0 is None:
        return np.empty((0, given.dim), searched.dtype)
    guesses = np.atleast_2d(as_reals(x0))
    if guesses.ndim != 2 or guesses.shape[1] != given.dim or not len(guesses):
        raise SettingError(
            f"x0 must be a point of {given.dim} numbers, or several as rows, got {shown(x0)}"
        )
    for row, d in np.argwhere(~((given.lower <= guesses) & (guesses <= given.upper)))[:1]:
        raise SettingError(
            f"x0{f'[{row}]' * (len(guesses) > 1)}[{d}] is {guesses[row, d]:g}, outside "
            f"bounds[{d}] = ({given.lower[d]:g}, {given.upper[d]:g})"
        )
    return np.clip(guesses.astype(searched.dtype), searched.lower, searched.upper)
