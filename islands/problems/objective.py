"""Calling the user's function, and checking what it returns."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, flag, shown
from islands.kernels.tiles import CompiledObjective
from islands.problems.box import Box
from islands.problems.problem import Problem

Values = NDArray[np.float64]

_FLOATS = frozenset({float, np.float64})


class ObjectiveError(ValueError):
    """The objective returned something other than one real number for each point."""


@dataclass(frozen=True, eq=False)
class Objective:
    """All that a worker needs to know of the problem."""

    fun: Callable[..., Any]
    box: Box
    args: tuple[Any, ...] = ()
    batch: bool = False

    @classmethod
    def parse(cls, fun: Any, bounds: Any, args: Any, batch: Any, dtype: np.dtype) -> "Objective":
        """Check the arguments of ``minimize`` that describe the problem."""
        if not callable(fun):
            raise SettingError(f"fun must be callable, got {shown(fun)}")
        args = tuple(args) if isinstance(args, tuple | list) else () if args is None else (args,)
        batch = flag("batch", batch)
        if isinstance(fun, Problem):
            if args:
                raise SettingError(f"{fun!r} takes no args, got {shown(args)}")
            box = fun.box if bounds is None else Box.parse(bounds, fun.dim)
            return cls(fun, box.astype(dtype), batch=True)
        if bounds is None:
            raise SettingError("bounds are needed: a (low, high) pair for each variable")
        return cls(fun, Box.parse(bounds).astype(dtype), args, batch)

    @property
    def problem(self) -> Problem | None:
        """The built-in problem, if that is what this is."""
        return self.fun if isinstance(self.fun, Problem) else None

    @property
    def name(self) -> str:
        """A name for reports."""
        if self.problem:
            return self.problem.name
        return str(getattr(self.fun, "__name__", type(self.fun).__name__))

    def compiled(self) -> CompiledObjective | None:
        """The form that kernels call, if there is one."""
        return self.problem.compiled(self.box.dtype) if self.problem else None

    def evaluate(
        self,
        points: NDArray[Any],
        counts: NDArray[np.int64],
        deadline: float,
        deliver: Callable[[Values], None],
    ) -> None:
        """Evaluate ``points`` in order, and hand the values found to ``deliver``, come what may.

        Work ends early once ``perf_counter`` passes ``deadline``. ``counts`` says how many points
        each island has: a batch is always one island's, since a matrix product may round
        differently in a batch of another shape, and the result would depend on the placement.
        """
        found: list[Any] = []
        try:
            if self.batch:
                self._by_island(points, counts, deadline, found)
            else:
                self._by_point(points, deadline, found)
        finally:
            deliver(np.concatenate(found) if self.batch and found else np.array(found, np.float64))

    def _by_point(self, points: NDArray[Any], deadline: float, found: list[float]) -> None:
        fun, args, keep = self.fun, self.args, found.append
        try:
            for x in points.copy():  # the function may write to its argument
                value = fun(x, *args) if args else fun(x)  # unpacking nothing takes 150 ns
                keep(value if type(value) in _FLOATS else _one_value(value))
                if perf_counter() > deadline:
                    break
        except Exception as error:
            _annotate(error, f"The objective was called at x = {_listed(points[len(found)])}")
            raise

    def _by_island(
        self, points: NDArray[Any], counts: NDArray[np.int64], deadline: float, found: list[Values]
    ) -> None:
        first = 0
        for count in filter(None, counts.tolist()):
            batch = points[first : first + count]
            try:
                found.append(_batch_values(self.fun(batch.copy(), *self.args), batch))
            except Exception as error:
                _annotate(error, f"The objective was called on the points {_listed(batch)}")
                raise
            first += count
            if perf_counter() > deadline:
                break


def _real_array(returned: Any) -> Values | None:
    try:
        values = np.asarray(returned)
    except (TypeError, ValueError):
        return None
    return values.astype(np.float64) if values.dtype.kind in "biuf" else None


def _one_value(returned: Any) -> float:
    if isinstance(returned, int | np.floating | numbers.Real):
        return float(returned)
    values = _real_array(returned)
    if values is None or values.size != 1:
        raise ObjectiveError(
            f"the objective must return one real number, of shape (), but returned "
            f"{_described(returned, values)}"
        )
    return float(values.item())


def _batch_values(returned: Any, batch: NDArray[Any]) -> Values:
    values = _real_array(returned)
    if values is None or values.shape not in ((len(batch),), (len(batch), 1)):
        raise ObjectiveError(
            f"with batch=True the objective must return real numbers of shape ({len(batch)},) "
            f"for points of shape {batch.shape}, but returned {_described(returned, values)}"
        )
    return values.ravel()


def _described(returned: Any, values: Values | None) -> str:
    return shown(returned) + ("" if values is None else f", of shape {values.shape}")


def _listed(points: NDArray[Any]) -> str:
    return np.array2string(points, separator=", ", floatmode="unique", threshold=200)


def _annotate(error: BaseException, note: str) -> None:
    """``add_note``, which Python 3.10 lacks."""
    error.__dict__.setdefault("__notes__", []).append(note)
