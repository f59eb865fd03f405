"""Calling the objective and the constraints in this process. Every evaluator ends up here."""

import functools
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.evaluation import screening
from islands.evaluation.cost import SLOW_SECONDS
from islands.evaluation.outcomes import Outcomes, Task
from islands.evaluation.records import Points, Record
from islands.kernels.cuda.gpu import DeviceArray, Gpu, is_device_array
from islands.problems import calls
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective
from islands.problems.space import InSpace

if TYPE_CHECKING:
    from islands.kernels.tiles import CompiledObjective

_FLOATS = frozenset({float, np.float64})
_DOUBLE = np.dtype(np.float64)
# Constraints and Numba functions take a run of points at once, sized to last about this long.
_RUN_SECONDS = 0.1


class Runner:
    """With ``gpu``, it evaluates on that device wherever the objective allows."""

    def __init__(self, objective: Objective, gpu: Gpu | None = None) -> None:
        self._objective = objective
        self._gpu = gpu
        self._device_function = objective.device_function() if gpu else None
        self._batch = objective.batch or self._device_function is not None
        self._built: Callable[..., Any] | None = None
        self._data: DeviceArray = None
        self._screened_at_once = 1
        self._compiled_at_once = 1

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
        elif calls.is_numba(fun) and not objective.space:
            from islands.kernels import user  # Numba is slow to import

            user.compile_for(fun, no_points if self._batch else no_points.ravel(), *objective.args)

    def close(self) -> None:
        """Close an objective that a factory built."""
        built, self._built = self._built, None
        if isinstance(self._objective.fun, PerWorker) and hasattr(built, "close"):
            built.close()  # type: ignore[union-attr]

    def run(self, task: Task) -> list[Record]:
        """The records of the task's points, up to the first that is slow."""
        outcomes = Outcomes(is_detailed=True)
        self.evaluate(task.points, [len(task.points)], perf_counter() + SLOW_SECONDS, outcomes)
        return outcomes.records([task])

    def evaluate(self, points: Points, counts: list[int], deadline: float, out: Outcomes) -> None:
        """Add the outcomes of a method's ``points``, in order, to the empty ``out``.

        ``counts`` says how many of the points each island has. On the CPU each island's are a batch
        of their own, since a matrix product may round differently in a batch of another shape.

        Work ends early once ``perf_counter`` passes ``deadline``, and if ``out`` is detailed, after
        a slow call. After an exception, ``out`` holds what came before.
        """
        objective = self._objective
        by_island = iter(counts) if self._batch and not (self._gpu or objective.problem) else None
        while (first := len(out.values)) < len(points):
            began = perf_counter()
            count = next(by_island) if by_island else len(points)
            if objective.is_screened:
                run = points[first : first + (count if self._batch else self._screened_at_once)]
                self._evaluate_feasible(run, deadline, out)
                self._screened_at_once = _next_run(len(run), began)
            elif objective.integers:
                decoded = objective.decode(points[first : first + count])
                self.call(decoded, deadline, out)
                out.points.append(decoded[: len(out.values) - first])
            else:
                self.call(points[first : first + count], deadline, out)
            now = perf_counter()
            if now > deadline or (out.is_detailed and now - began >= SLOW_SECONDS):
                break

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

    def _evaluate_feasible(self, points: Points, deadline: float, out: Outcomes) -> None:
        """As in SciPy, the objective sees only the points that meet the constraints."""
        screened = screening.screen(self._objective, points)
        of_feasible = Outcomes(out.is_detailed)
        try:
            if len(screened.feasible):
                self.call(screened.points[screened.feasible], deadline, of_feasible)
        finally:
            screened.merge(of_feasible, out)

    def call(self, points: Points, deadline: float, out: Outcomes) -> None:
        """Add the objective's values at the user's ``points``."""
        if self._batch:
            self._call_batch(points, out)
            return
        if not out.is_detailed and self._compiled:
            points = self._call_compiled(self._compiled, points, deadline, out)
        fun, args = self._valued(out), self._objective.args
        keep, first, is_detailed = out.values.append, len(out.values), out.is_detailed
        before = perf_counter()
        for x in points.copy():  # the function may write to its argument
            try:
                value = fun(x, *args) if args else fun(x)  # unpacking nothing takes 150 ns
                keep(value if type(value) in _FLOATS else calls.one_value(value))
            except Exception as error:
                point = points[len(out.values) - first]
                calls.annotate(
                    error, f"The objective was called at x = {self._objective.listed(point)}"
                )
                screening.raise_unless_skipped(self._objective, error)
                out.fail(point, error)
            now = perf_counter()
            if is_detailed:
                out.seconds.append(now - before)
                if now - before >= SLOW_SECONDS:
                    break
                before = now
            if now > deadline:
                break

    def _valued(self, out: Outcomes) -> Callable[..., Any]:
        """The objective as a function from coordinates to values. Its constraints go to ``out``."""
        space, count = self._objective.space, self._objective.n_constraints
        fun = InSpace(self.function, space) if space else self.function
        if not count:
            return fun

        def value_alone(points: Points, *args: Any) -> Any:
            value, limits = calls.with_constraints(fun(points, *args), (*points.shape[:-1], count))
            out.returned.update(enumerate(np.atleast_2d(limits), len(out.values)))
            return value

        return value_alone

    @functools.cached_property
    def _compiled(self) -> "CompiledObjective | None":
        return self._objective.numba_form()

    def _call_compiled(
        self, compiled: "CompiledObjective", points: Points, deadline: float, out: Outcomes
    ) -> Points:
        """Evaluate a Numba function in runs. If it raises, return the points left for Python."""
        from islands.kernels.tiles import evaluate_rows

        while len(points):
            began = perf_counter()
            run = np.ascontiguousarray(points[: self._compiled_at_once])
            values = evaluate_rows(compiled, run)
            if compiled.data[0]:
                compiled.data[0] = 0
                return points
            out.values += values.tolist()
            self._compiled_at_once = _next_run(len(run), began)
            points = points[len(run) :]
            if perf_counter() > deadline:
                break
        return points[:0]

    def _call_batch(self, points: Points, out: Outcomes) -> None:
        fun = self._valued(out)  # a factory's failure is no point's, and is never skipped
        began = perf_counter()
        try:
            if self._gpu:
                with self._gpu:
                    values = self._gpu.download(self.on_device(self._gpu.array(points)))
            else:
                returned = fun(points.copy(), *self._objective.args)
                is_ready = type(values := returned) is np.ndarray and values.dtype is _DOUBLE
                if not (is_ready and values.shape == (len(points),)):
                    values = calls.batch_values(returned, calls.real_array(returned), points.shape)
            out.values += values.tolist()
        except Exception as error:
            calls.annotate(
                error, f"The objective was called on the points {self._objective.listed(points)}"
            )
            screening.raise_unless_skipped(self._objective, error)
            if len(points) > 1:
                for point in points:  # to find the points that are at fault
                    self._call_batch(point[None], out)
                return
            out.fail(points[0], error)
        if out.is_detailed:
            out.seconds += [(perf_counter() - began) / len(points)] * len(points)


def _next_run(done: int, began: float) -> int:
    """How many points to take at once, after ``done`` of them since ``began``."""
    return max(1, int(min(done / (perf_counter() - began) * _RUN_SECONDS, 4 * done + 64)))
