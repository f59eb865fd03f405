"""The search box."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown

MAX_DIM = 1_000_000


@dataclass(frozen=True, eq=False)
class Box:
    """Finite limits for every variable, in the type that the search runs in."""

    lower: NDArray[Any]
    upper: NDArray[Any]

    @classmethod
    def parse(cls, bounds: Any, dim: int | None = None) -> "Box":
        """Read (low, high) pairs or a SciPy ``Bounds``. Given ``dim``, one pair serves for all."""
        pairs = read_pairs(bounds, dim)
        lower, upper = pairs[:, 0].copy(), pairs[:, 1].copy()
        _refuse(
            ~np.isfinite(pairs).all(axis=1),
            lower,
            upper,
            "both limits must be finite numbers, unless x0 is given",
        )
        _refuse(lower > upper, lower, upper, "the lower limit is above the upper")
        with np.errstate(over="ignore"):
            _refuse(np.isinf(upper - lower), lower, upper, "the range is too wide for float64")
        return cls(lower, upper)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def dtype(self) -> np.dtype:
        """The type of a point's coordinates."""
        return self.lower.dtype

    @functools.cached_property
    def is_point(self) -> bool:
        """Whether every variable's limits are equal."""
        return not (self.lower < self.upper).any()

    def astype(self, dtype: np.dtype) -> "Box":
        """The largest box in ``dtype`` that lies inside this one."""
        return self if dtype == self.dtype else self._in_other_type

    @functools.cached_property
    def _in_other_type(self) -> "Box":
        dtype = np.dtype(np.float32 if self.dtype == np.float64 else np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = self.lower.astype(dtype), self.upper.astype(dtype)
            too_wide = ~np.isfinite(upper - lower)
        _refuse(too_wide, self.lower, self.upper, f"too large for {dtype}; use float64")
        lower = np.where(lower < self.lower, np.nextafter(lower, dtype.type(np.inf)), lower)
        upper = np.where(upper > self.upper, np.nextafter(upper, dtype.type(-np.inf)), upper)
        _refuse(lower > upper, self.lower, self.upper, f"no {dtype} lies in it; use float64")
        return Box(lower, upper)

    def pairs(self) -> list[tuple[float, float]]:
        """The (low, high) pair of each variable."""
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))


def read_pairs(bounds: Any, dim: int | None) -> NDArray[np.float64]:
    """``bounds`` as rows of two numbers. A side that is None is infinite."""
    wanted = "bounds must be a (low, high) pair for each variable"
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        elif not hasattr(bounds, "__len__"):
            bounds = list(bounds)
        count = len(bounds)
    except (TypeError, ValueError):
        raise SettingError(f"{wanted}, got {shown(bounds)}") from None
    if count == 0:
        raise SettingError(f"{wanted}, got none")
    if count > MAX_DIM:
        raise SettingError(f"the dimension must be at most {MAX_DIM:,}, got {count:,} bounds")
    pairs = as_reals(bounds)
    if pairs.shape[1:] == (2,) and np.isnan(pairs).any():
        pairs = np.where(np.equal(np.array(bounds, object), None), [-np.inf, np.inf], pairs)  # type: ignore[call-overload]
    if dim is not None and pairs.shape in ((2,), (1, 2)):
        return np.tile(pairs, (dim, 1))
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        for index, pair in enumerate(bounds):
            if as_reals(pair).shape != (2,):
                raise SettingError(f"{wanted}, but bounds[{index}] is {shown(pair)}")
        raise SettingError(f"{wanted}, got {shown(bounds)}")
    if dim is not None and count != dim:
        raise SettingError(f"bounds has {count} pairs, but the dimension is {dim}")
    return pairs


def as_reals(values: Any) -> NDArray[np.float64]:
    """``values`` as an array, empty if they are not real numbers."""
    try:
        return np.empty(0) if np.iscomplexobj(values) else np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


def _refuse(bad: Any, lower: NDArray[Any], upper: NDArray[Any], why: str) -> None:
    if bad.any():
        index = int(bad.argmax())
        raise SettingError(f"bounds[{index}] is ({lower[index]:g}, {upper[index]:g}): {why}")
