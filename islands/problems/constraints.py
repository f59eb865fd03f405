"""Constraints in SciPy's forms, and by how much a point violates them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, real, shown
from islands.problems.box import Box, as_reals
from islands.problems.calls import ObjectiveError, annotate, listed, real_array

Matrix = NDArray[np.float64]

_DEFAULT_TOLERANCE = {"float64": 1e-6, "float32": 1e-4}


@dataclass(frozen=True, eq=False)
class Constraint:
    """``lower <= fun(x, *args) <= upper``, or for a linear one ``lower <= matrix @ x <= upper``."""

    lower: Matrix
    upper: Matrix
    fun: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    matrix: Matrix | None = None  # with no fun either, the constraint is on x itself

    @property
    def has_equality(self) -> bool:
        """Whether any component is one."""
        return bool((self.lower == self.upper).any())

    def values(self, points: NDArray[Any]) -> Matrix:
        """The components at each point. A point's do not depend on the other points."""
        if self.fun is None:
            wide = points.astype(np.float64)
            if self.matrix is None:
                return wide
            return np.stack([(wide * row).sum(axis=1) for row in self.matrix], axis=1)
        rows: list[Matrix] = []
        try:
            for x in points.copy():
                returned = self.fun(x, *self.args)
                row = real_array(returned)
                length = len(rows[0]) if rows else len(self.lower)
                if row is None or (row.size != length and (rows or length > 1)):
                    raise ObjectiveError(
                        f"a constraint must return {length} real numbers, "
                        f"but returned {shown(returned)}"
                    )
                rows.append(row.ravel())
        except Exception as error:
            annotate(error, f"A constraint was called at x = {listed(points[len(rows)])}")
            raise
        return np.array(rows)

    def excess(self, values: Matrix) -> Matrix:
        """How far each of the components' values lies outside its limits. NaN is infinitely far."""
        with np.errstate(invalid="ignore", over="ignore"):
            below = np.where(values < self.lower, self.lower - values, 0.0)
            above = np.where(values > self.upper, values - self.upper, 0.0)
        return np.where(np.isnan(values), np.inf, below + above)

    def slack(self, tolerance: float) -> Matrix:
        """The excess that each component is allowed: none, unless it is an equality."""
        equal = self.lower == self.upper
        return np.where(equal, tolerance * np.maximum(1.0, np.abs(self.lower)), 0.0)


@dataclass(frozen=True, eq=False)
class Constraints:
    """All of a problem's constraints."""

    parts: tuple[Constraint, ...]
    tolerance: float

    @classmethod
    def parse(cls, given: Any, tolerance: Any, box: Box) -> "Constraints | None":
        """Read a constraint or a list of them, as ``differential_evolution`` takes them."""
        listed_ = [] if given is None else given if isinstance(given, list | tuple) else [given]
        parts = tuple(_parse(each, f"constraints[{n}]", box.dim) for n, each in enumerate(listed_))
        if tolerance is None:
            tolerance = _DEFAULT_TOLERANCE[box.dtype.name]
        elif not any(part.has_equality for part in parts):
            raise SettingError("equality_tol needs a constraint that is an equality")
        return cls(parts, real("equality_tol", tolerance, 0, open_low=True)) if parts else None

    def measure(self, points: NDArray[Any]) -> tuple[Matrix, Matrix]:
        """Each point's components, and its total excess beyond the slack: 0 if it is feasible."""
        values = [part.values(points) for part in self.parts]
        total = np.zeros(len(points))
        with np.errstate(over="ignore"):
            for part, own in zip(self.parts, values, strict=True):
                beyond = np.maximum(part.excess(own) - part.slack(self.tolerance), 0.0)
                total += beyond.sum(axis=1)
        return np.concatenate(values, axis=1), total


def _parse(given: Any, name: str, dim: int) -> Constraint:
    matrix, args = None, ()
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and "fun" in given:
        fun, args = given["fun"], tuple(given.get("args", ()))
        limits = (0.0, 0.0 if given["type"] == "eq" else np.inf)
    elif hasattr(given, "lb") and hasattr(given, "ub"):
        fun, limits = getattr(given, "fun", None), (given.lb, given.ub)
        if hasattr(given, "A"):
            dense = given.A.toarray() if hasattr(given.A, "toarray") else given.A
            matrix = np.atleast_2d(as_reals(dense))
            if matrix.shape[1:] != (dim,) or not len(matrix) or not np.isfinite(matrix).all():
                raise SettingError(
                    f"{name}: A must be finite, with {dim} columns; its shape is {matrix.shape}"
                )
    else:
        raise SettingError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or Bounds from "
            f"scipy.optimize, got {shown(given)}"
        )
    if hasattr(given, "fun") or isinstance(given, Mapping):
        if not callable(fun):
            raise SettingError(f"{name}: fun must be callable, got {shown(fun)}")
        length = None
    else:
        length = dim if matrix is None else len(matrix)
    return Constraint(*_limits(limits, name, length), fun, args, matrix)


def _limits(limits: tuple[Any, Any], name: str, length: int | None) -> tuple[Matrix, Matrix]:
    lower, upper = (np.atleast_1d(as_reals(each)) for each in limits)
    sizes = {lower.size, upper.size, length or 1} - {1}
    if len(sizes) > 1 or 0 in sizes or lower.ndim > 1 or upper.ndim > 1 or (length == 1 and sizes):
        raise SettingError(
            f"{name}: lb and ub must have a number for each component, or one for all"
        )
    lower, upper = (each.copy() for each in np.broadcast_arrays(lower, upper))
    for index in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))[:1]:
        raise SettingError(
            f"{name}: no number lies between lb[{index}] = {lower[index]:g} and "
            f"ub[{index}] = {upper[index]:g}"
        )
    return lower, upper
