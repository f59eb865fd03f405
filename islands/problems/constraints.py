"""Constraints in SciPy's forms, and by how much a point violates them."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real as Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.problems.box import Box, as_reals
from islands.problems.calls import ObjectiveError, annotate, as_failure, listed, real_array
from islands.problems.dimensions import Choice
from islands.problems.space import InSpace, Space

Matrix = NDArray[np.float64]

#: By how much an equality may be missed, by the type of the points.
DEFAULT_TOLERANCE = {"float64": 1e-6, "float32": 1e-4}
# A nonlinear equality is called at so many points, to learn its range.
_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Constraint:
    """``lower <= fun(x, *args) <= upper``, or for a linear one ``lower <= matrix @ x <= upper``."""

    lower: Matrix
    upper: Matrix
    fun: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    matrix: Matrix | None = None  # with no fun either, the constraint is on x itself
    scale: Matrix | None = None  # each component's range over the box, where that is below 1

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
                if type(returned) in (bool, np.bool_):
                    self._require_use_for_truth()
                rows.append(row.ravel())
        except (Exception, SystemExit) as raised:
            error = as_failure(raised)
            annotate(error, f"A constraint was called at x = {listed(points[len(rows)])}")
            raise error from error.__cause__
        return np.array(rows)

    def _require_use_for_truth(self) -> None:
        """A truth value is 1 or 0, so the limits must allow the first and not the second."""
        if self.excess(np.ones(1)).any() or not self.excess(np.zeros(1)).any():
            raise ObjectiveError(
                "a constraint returned a truth value, which its limits take for a number. For "
                "a >= b return a - b, with a lower limit of 0"
            )

    def reported_excess(self, point: NDArray[Any]) -> Matrix:
        """That at one point. The user's own ``A @ x`` may round otherwise, and the worse counts."""
        excess = self.excess(self.values(point[None]))[0]
        linear = self.fun.linear if isinstance(self.fun, _OnNumbers) else self
        if linear.matrix is None:
            return excess
        x = self.fun.amounts(point) if isinstance(self.fun, _OnNumbers) else point
        return np.maximum(excess, self.excess(linear.matrix @ x.astype(np.float64)))

    def excess(self, values: Matrix) -> Matrix:
        """How far each of the components' values lies outside its limits. NaN is infinitely far."""
        with np.errstate(invalid="ignore", over="ignore"):
            below = np.where(values < self.lower, self.lower - values, 0.0)
            above = np.where(values > self.upper, values - self.upper, 0.0)
        return np.where(np.isnan(values), np.inf, below + above)

    def scaled_to(self, box: Box) -> "Constraint":
        """With the slack of an equality cut down, if its values vary by less than 1 in ``box``."""
        if not self.has_equality:
            return self
        if self.fun is None:
            widths = box.upper.astype(np.float64) - box.lower
            spread = widths if self.matrix is None else np.abs(self.matrix) @ widths
        else:
            spread = np.ones(1)
            samples = np.random.default_rng(0).uniform(box.lower, box.upper, (_SAMPLES, box.dim))
            with contextlib.suppress(Exception), np.errstate(all="ignore"):  # the run reports it
                spread = np.ptp(self.values(samples.astype(box.dtype)), axis=0)
        # Powers of ten, so that another machine's rounding gives the same.
        scale = 10 ** np.ceil(np.log10(np.where((spread > 0) & (spread < 1), spread, 1.0)))
        return replace(self, scale=scale) if (scale < 1).any() else self

    def in_space(self, space: Space) -> "Constraint":
        """As a constraint on the coordinates of ``space``."""
        if self.fun is None:
            is_limited = np.isfinite(self.lower) | np.isfinite(self.upper)
            is_used = np.ravel(is_limited if self.matrix is None else self.matrix.any(axis=0))
            for d, (name, variable) in enumerate(space.variables.items()):
                if (
                    is_used[d % len(is_used)]
                    and isinstance(variable, Choice)
                    and _amounts(variable) is None
                ):
                    raise SettingError(
                        f"a linear constraint applies to {name!r}, whose options are not all "
                        "numbers; leave it out there, or use a NonlinearConstraint"
                    )
            return replace(self, fun=_OnNumbers(self, space), matrix=None)
        return replace(self, fun=InSpace(self.fun, space))

    @property
    def on_numbers(self) -> "Constraint | None":
        """The reverse of :meth:`in_space`; None if it is in no space."""
        if isinstance(self.fun, _OnNumbers):
            return self.fun.linear
        return replace(self, fun=self.fun.fun) if isinstance(self.fun, InSpace) else None

    def slack(self, tolerance: float) -> Matrix:
        """The excess that each component is allowed: none, unless it is an equality."""
        equal = self.lower == self.upper
        return np.where(
            equal,
            tolerance * np.maximum(1.0 if self.scale is None else self.scale, np.abs(self.lower)),
            0.0,
        )


def _amounts(choice: Choice) -> list[float] | None:
    """Its options as numbers; None unless all are."""
    are_numbers = all(isinstance(option, Number | np.bool_) for option in choice.options)
    return list(map(float, choice.options)) if are_numbers else None


@dataclass(frozen=True)
class _OnNumbers:
    linear: Constraint
    space: Space

    def __call__(self, point: NDArray[Any]) -> Matrix:
        return self.linear.values(self.amounts(point)[None])[0]

    def amounts(self, point: NDArray[Any]) -> Matrix:
        """The point's numbers, with an option's own value for its index, and 0 if inactive."""
        (numbers,) = self.space.numbers(point[None])
        (is_active,) = self.space.active(numbers[None])
        for d, amounts in self._amounts.items():
            numbers[d] = amounts[int(numbers[d])] if amounts else 0.0
        return np.asarray(numbers * is_active)

    @functools.cached_property
    def _amounts(self) -> dict[int, list[float] | None]:
        each = enumerate(self.space.variables.values())
        return {d: _amounts(variable) for d, variable in each if isinstance(variable, Choice)}

    @property
    def __name__(self) -> str:
        return f"linear {None if self.linear.matrix is None else self.linear.matrix.tolist()}"


@dataclass(frozen=True, eq=False)
class Constraints:
    """All of a problem's constraints."""

    parts: tuple[Constraint, ...]
    tolerance: float
    sides: tuple[
        tuple[Matrix, Matrix], ...
    ]  # the parts' limits, which a process without them needs

    @classmethod
    def parse(
        cls, given: Any, tolerance: float | None, box: Box, space: Space | None
    ) -> "Constraints | None":
        """Read a constraint or a list of them, as ``differential_evolution`` takes them."""
        listed_ = [] if given is None else given if isinstance(given, list | tuple) else [given]
        if not listed_:
            return None
        dim = len(space.variables) if space else box.dim
        parts = tuple(_parse(each, f"constraints[{n}]", dim) for n, each in enumerate(listed_))
        parts = tuple(part.in_space(space) for part in parts) if space else parts
        if tolerance is None:
            parts = tuple(part.scaled_to(box) for part in parts)
        return cls(
            parts,
            tolerance or DEFAULT_TOLERANCE[box.dtype.name],
            tuple((p.lower, p.upper) for p in parts),
        )

    @property
    def has_equality(self) -> bool:
        """Whether any component of any part is one."""
        return any(part.has_equality for part in self.parts)

    def without_code(self) -> "Constraints":
        """For a process that never evaluates them."""
        return replace(self, parts=())

    def as_limits(self, values: Matrix) -> Matrix:
        """For the components that :meth:`measure` gives, numbers that are to be at most 0.

        Equalities are left out. So is all, if several parts do not say how many components they
        have, and these differ.
        """
        lengths = np.array([len(lower) for lower, _ in self.sides])
        if (is_open := lengths == 1).any():  # one limit may stand for any number of components
            lengths[is_open] += (values.shape[1] - lengths.sum()) // is_open.sum()
        lower, upper = (
            np.concatenate([np.resize(side, n) for side, n in zip(each, lengths, strict=True)])
            for each in zip(*self.sides, strict=True)
        )
        return np.hstack(
            [
                (lower - values)[:, (-np.inf < lower) & (lower < upper)],
                (values - upper)[:, (lower < upper) & (upper < np.inf)],
            ]
        )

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
