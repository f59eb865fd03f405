"""The four classic test functions.

Each takes ``bounds`` (one pair for all variables, or a pair for each) and a ``shift`` (a number or
one for each variable). The shifted function is f(x - shift), so its minimum moves by ``shift``.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from islands._checks import SettingError, shown, whole
from islands.kernels import classic
from islands.kernels.cuda.sources import DeviceFunction, file
from islands.kernels.tiles import CompiledObjective
from islands.problems.box import MAX_DIM, Box
from islands.problems.problem import Problem


class _Classic(Problem):
    def __init__(
        self, name: str, dim: int, bounds: Any, shift: Any, centre: float = 0.0, min_dim: int = 1
    ) -> None:
        dim = whole(f"the dimension of {name}", dim, min_dim, MAX_DIM)
        try:
            self._shift = np.broadcast_to(np.asarray(shift, np.float64), dim).copy()
        except (TypeError, ValueError):
            raise SettingError(
                f"shift must be one number or {dim} numbers, got {shown(shift)}"
            ) from None
        if not np.isfinite(self._shift).all():
            raise SettingError(f"shift must be finite, got {shown(shift)}")
        super().__init__(name, Box.parse(bounds, dim), self._shift + centre, 0.0)

    @property
    def parameters(self) -> dict[str, Any]:
        shift = self._shift
        return {"shift": float(shift[0]) if (shift == shift[0]).all() else shift.tolist()}

    def compiled(self, dtype: np.dtype) -> CompiledObjective:
        data = self._shift if dtype == np.float64 else self._float32_data
        return CompiledObjective(classic.compiled(self.name, dtype).address, data)

    @functools.cached_property
    def _float32_data(self) -> NDArray[np.float64]:
        return classic.float32_data(self._shift)

    def device_function(self) -> DeviceFunction:
        return DeviceFunction(f"islands::{self.name}", file("classic.cuh"), self._shift)


def sphere(dim: int, bounds: Any = None, shift: ArrayLike = 0.0) -> Problem:
    """The sum of x², by default in [-100, 100]. The minimum is 0, at the shift."""
    return _Classic("sphere", dim, (-100, 100) if bounds is None else bounds, shift)


def ackley(dim: int, bounds: Any = None, shift: ArrayLike = 0.0) -> Problem:
    """20 + e - 20 exp(-0.2 sqrt(mean x²)) - exp(mean cos 2πx), by default in [-32.768, 32.768].

    The minimum is 0, at the shift.
    """
    return _Classic("ackley", dim, (-32.768, 32.768) if bounds is None else bounds, shift)


def rastrigin(dim: int, bounds: Any = None, shift: ArrayLike = 0.0) -> Problem:
    """The sum of x² + 10 - 10 cos 2πx, by default in [-5.12, 5.12].

    The minimum is 0, at the shift.
    """
    return _Classic("rastrigin", dim, (-5.12, 5.12) if bounds is None else bounds, shift)


def rosenbrock(dim: int, bounds: Any = None, shift: ArrayLike = 0.0) -> Problem:
    """The sum of 100 (x[i]² - x[i+1])² + (x[i] - 1)², by default in [-5, 10]; ``dim`` >= 2.

    The minimum is 0, at the shift plus 1.
    """
    bounds = (-5, 10) if bounds is None else bounds
    return _Classic("rosenbrock", dim, bounds, shift, centre=1.0, min_dim=2)
