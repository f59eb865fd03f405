"""From a method's points to their scores."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands.kernels import user
from islands.kernels.cuda.gpu import DeviceArray, Gpu, is_device_array
from islands.kernels.tiles import CompiledObjective, evaluate_rows
from islands.problems import calls, scores
from islands.problems.calls import ObjectiveError
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective

Points = NDArray[Any]

_FLOATS = frozenset({float, np.float64})
# Constraints and Numba functions take a run of points at once, sized to last about this long.
_RUN_SECONDS = 0.1


@dataclass
class Findings:
    """The scores of the first so many points. Other lists name points by their place in it."""

    scores: list[float] = field(default_factory=list)
    unevaluated: list[int] = field(default_factory=list)  # the constraints ruled them out
    failures: list[tuple[int, list[float], str]] = field(default_factory=list)

    def fail(self, point: Points, error: BaseException) -> None:
        """Rank the next point last, and list it."""
        self.failures.append((len(self.scores), point.tolist(), calls.summary_of(error)))
        self.scores.append(np.nan)

    def extend(self, more: "Findings") -> None:
        """Add the findings for the points that follow."""
        first = len(self.scores)
        self.unevaluated += [first + row for row in more.unevaluated]
        self.failures += [(first + row, point, why) for row, point, why in more.failures]
        self.scores += more.scores


class Scoring(Protocol):
    """A :class:`Scorer`, here or behind other processes."""

    def score(self, points: Points, counts: list[int], deadline: float, found: Findings) -> None:
        """Add the scores of ``points``, in order, to the empty ``found``.

        Work may end early once ``perf_counter`` passes ``deadline``. After an exception, ``found``
        holds what came before. ``counts`` says how many of the points each island has.
        """

    def close(self) -> None:
        """Release what the objective holds."""


class Scorer:
    """Evaluates in this process; with ``gpu``, on that device wherever the objective allows."""

    def __init__(self, objective: Objective, gpu: Gpu | None = None) -> None:
        self._objective, self._gpu = objective, gpu
        self._device_function = objective.device_function() if gpu else None
        self._batch = objective.batch or self._device_function is not None
        self._built: Callable[..., Any] | None = None
        self._data: DeviceArray = None
        self._screened_at_once = self._compiled_at_once = 1

    @property
    def function(self) -> Callable[..., Any]:
        """The user's function. A factory is called now, if it has not been."""
        if self._built is None:
            fun = self._objective.fun
            fun = fun.build() if isinstance(fun, PerWorker) else fun
            self._built = fun.cpu if isinstance(fun, CudaObjective) else fun
        return self._built  # type: ignore[return-value]

    def prepare(self) -> None:
        """Do now what would slow the first evaluation: call a factory, and compile."""
        objective, fun = self._objective, self.function
        no_points = np.empty((0, objective.box.dim), objective.box.dtype)
        if objective.problem:
            objective.problem(no_points)
        else:
            user.compile_for(fun, no_points if self._batch else no_points.ravel(), *objective.args)

    @functools.cached_property
    def _compiled(self) -> CompiledObjective | None:
        objective, box = self._objective, self._objective.box
        if objective.timeout:  # one point comes at a time
            return None
        return user.fuse(objective.fun, objective.args, box.dim, box.dtype)

    def close(self) -> None:
        """Close an objective that a factory built."""
        built, self._built = self._built, None
        if isinstance(self._objective.fun, PerWorker) and hasattr(built, "close"):
            built.close()  # type: ignore[union-attr]

    @property
    def stays_on_device(self) -> bool:
        """Whether :meth:`on_device` gives the scores."""
        objective = self._objective
        return bool(
            self._gpu and self._batch and objective.is_direct and not objective.skips_errors
        )

    def on_device(self, points: DeviceArray) -> DeviceArray:
        """The values at points on the GPU, which the function may overwrite."""
        assert self._gpu is not None
        if self._device_function:
            if self._data is None:
                self._data = self._gpu.array(self._device_function.data)
            return self._gpu.evaluate(self._device_function, self._data, points)
        try:
            returned = self.function(points, *self._objective.args)
        except Exception as error:
            calls.annotate(
                error, "The objective was given a CuPy array; device='cpu' gives NumPy's"
            )
            raise
        values = (
            self._gpu.array(returned) if is_device_array(returned) else calls.real_array(returned)
        )
        return self._gpu.array(calls.batch_values(returned, values, points.shape), np.float64)

    def score(self, points: Points, counts: list[int], deadline: float, found: Findings) -> None:
        """See :class:`Scoring`.

        On the CPU a batch is one island's, since a matrix product may round differently in a batch
        of another shape, and the result would then depend on the placement.
        """
        objective = self._objective
        by_island = iter(counts) if self._batch and not (self._gpu or objective.problem) else None
        while len(found.scores) < len(points):
            first, began = len(found.scores), perf_counter()
            count = next(by_island) if by_island else len(points)
            if objective.constraints:
                run = points[first : first + (count if self._batch else self._screened_at_once)]
                self.score_constrained(run, deadline, found)
                self._screened_at_once = _next_run(len(run), began)
            else:
                run = points[first : first + count]
                self.evaluate(objective.decode(run) if objective.integers else run, deadline, found)
            if perf_counter() > deadline:
                break

    def score_constrained(self, points: Points, deadline: float, found: Findings) -> None:
        """Score by the constraints. As in SciPy, the objective sees feasible points alone."""
        decoded, ranked, errors = self._screen(points)
        feasible, inner = np.flatnonzero(ranked == 0), Findings()
        try:
            if len(feasible):
                self.evaluate(decoded[feasible], deadline, inner)
        finally:
            done = len(inner.scores)
            stop = feasible[done] if done < len(feasible) else len(points)
            ruled_out = np.flatnonzero(ranked[:stop] != 0).tolist()
            ranked[feasible[:done]] = scores.of_values(np.array(inner.scores, np.float64))
            failures = [(int(feasible[row]), x, why) for row, x, why in inner.failures]
            failures += [(row, decoded[row].tolist(), why) for row, why in errors if row < stop]
            found.extend(Findings(ranked[:stop].tolist(), ruled_out, sorted(failures)))

    def _screen(self, points: Points) -> tuple[Points, NDArray[np.float64], list[tuple[int, str]]]:
        """The user's points, their scores (0 if feasible), and where a constraint raised."""
        objective = self._objective
        assert objective.constraints is not None
        try:
            decoded = objective.decode(points)
            violations = objective.constraints.violation(decoded)
        except Exception as error:
            self._raise_unless_skipped(error)
            if len(points) == 1:
                return points, np.full(1, np.nan), [(0, calls.summary_of(error))]
            each = [self._screen(point[None]) for point in points]
            errors = [(row, failed[0][1]) for row, (_, _, failed) in enumerate(each) if failed]
            return (
                np.concatenate([e[0] for e in each]),
                np.concatenate([e[1] for e in each]),
                errors,
            )
        return decoded, np.where(violations > 0, scores.of_violations(violations), 0.0), []

    def evaluate(self, points: Points, deadline: float, found: Findings) -> None:
        """Add the values at the user's ``points``."""
        if self._batch:
            self._evaluate_batch(points, found)
            return
        if self._compiled:
            points = self._evaluate_compiled(self._compiled, points, deadline, found)
        fun, args = self.function, self._objective.args
        keep, first = found.scores.append, len(found.scores)
        for x in points.copy():  # the function may write to its argument
            try:
                value = fun(x, *args) if args else fun(x)  # unpacking nothing takes 150 ns
                keep(value if type(value) in _FLOATS else calls.one_value(value))
            except Exception as error:
                point = points[len(found.scores) - first]
                calls.annotate(error, f"The objective was called at x = {calls.listed(point)}")
                self._raise_unless_skipped(error)
                found.fail(point, error)
            if perf_counter() > deadline:
                break

    def _evaluate_compiled(
        self, compiled: CompiledObjective, points: Points, deadline: float, found: Findings
    ) -> Points:
        """Evaluate a Numba function in runs. If it raises, return the points left for Python."""
        while len(points):
            began, run = perf_counter(), np.ascontiguousarray(points[: self._compiled_at_once])
            values = evaluate_rows(compiled, run)
            if compiled.data[0]:
                compiled.data[0] = 0
                return points
            found.scores += values.tolist()
            self._compiled_at_once, points = _next_run(len(run), began), points[len(run) :]
            if perf_counter() > deadline:
                break
        return points[:0]

    def _evaluate_batch(self, points: Points, found: Findings) -> None:
        fun = self.function  # a factory's failure is no point's, and is never skipped
        try:
            if self._gpu:
                values = self._gpu.download(self.on_device(self._gpu.array(points)))
            else:
                returned = fun(points.copy(), *self._objective.args)
                values = calls.batch_values(returned, calls.real_array(returned), points.shape)
        except Exception as error:
            calls.annotate(error, f"The objective was called on the points {calls.listed(points)}")
            self._raise_unless_skipped(error)
            if len(points) == 1:
                found.fail(points[0], error)
                return
        else:
            found.scores += values.tolist()
            return
        for point in points:  # to find the points that are at fault
            self._evaluate_batch(point[None], found)

    def _raise_unless_skipped(self, error: Exception) -> None:
        if not self._objective.skips_errors or isinstance(error, ObjectiveError | SettingError):
            raise error


def _next_run(done: int, began: float) -> int:
    """How many points to take at once, after ``done`` of them since ``began``."""
    return max(1, int(min(done / (perf_counter() - began) * _RUN_SECONDS, 4 * done + 64)))
