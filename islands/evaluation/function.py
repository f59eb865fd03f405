"""Calling the user's objective in this process. Every evaluation that is not fused ends up here."""

import functools
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from islands.evaluation.cost import SLOW_SECONDS, next_run_length
from islands.evaluation.evaluations import Points
from islands.kernels.cuda.gpu import DeviceArray, Gpu, is_device_array
from islands.problems import calls, compiling
from islands.problems.current import UNDER_WAY, Evaluation
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective
from islands.problems.returned import Returned

if TYPE_CHECKING:
    from islands.kernels.tiles import CompiledObjective


class Function:
    """The objective, ready to be called. With ``gpu``, it runs there wherever it can."""

    def __init__(self, objective: Objective, gpu: Gpu | None = None) -> None:
        self._objective = objective
        self._gpu = gpu
        self._device_function = objective.device_function() if gpu else None
        #: Whether one call takes many points.
        self.takes_batches = objective.batch or self._device_function is not None
        self._built: Callable[..., Any] | None = None
        self._data: DeviceArray = None
        self._compiled_at_once = 1

    @property
    def _fun(self) -> Callable[..., Any]:
        """A factory is called now, if it has not been."""
        if self._built is None:
            fun = self._objective.fun
            fun = fun.build() if isinstance(fun, PerWorker) else fun
            self._built = fun.cpu if isinstance(fun, CudaObjective) else fun
        return self._built  # type: ignore[return-value]

    def prepare(self) -> None:
        """Do now what would slow the first evaluation: call a factory, and compile."""
        objective, fun = self._objective, self._fun
        no_points = np.empty((0, objective.box.dim), objective.box.dtype)
        if objective.problem:
            objective.problem(no_points)
        elif calls.is_numba(fun) and not objective.space:
            from islands.kernels import user  # Numba is slow to import

            like = no_points if self.takes_batches else no_points.ravel()
            user.compile_for(fun, like, *objective.args)

    def close(self) -> None:
        """Close an objective that a factory built."""
        built, self._built = self._built, None
        if isinstance(self._objective.fun, PerWorker) and hasattr(built, "close"):
            built.close()  # type: ignore[union-attr]

    def call(
        self,
        points: Points,
        deadline: float,
        returned: Returned,
        ids: Callable[[], Any] = lambda: [-1],
    ) -> None:
        """Add what the objective returns at decoded ``points`` to ``returned``.

        Work ends early once ``perf_counter`` passes ``deadline``, and if ``returned`` is timed,
        after a slow call. After an exception, ``returned`` holds what came before. ``ids``
        gives those of all its rows, should the objective ask for its own.
        """
        if self.takes_batches:
            self._call_batch(points, returned)
        elif returned.seconds is None and self._compiled:
            self._call_compiled(self._compiled, points, deadline, returned)
        else:
            token = UNDER_WAY.set(functools.partial(self._under_way, returned, ids))
            try:
                self._call_each(points, deadline, returned)
            finally:
                UNDER_WAY.reset(token)

    def _under_way(self, returned: Returned, ids: Callable[[], Any]) -> Evaluation:
        number = int(ids()[len(returned)])
        if not returned.calls or returned.calls[-1].id != number:
            returned.calls.append(Evaluation(number, self._objective.workspace))
        return returned.calls[-1]

    def on_device(self, points: DeviceArray) -> DeviceArray:
        """A bare objective's values at points on the GPU, which the function may overwrite."""
        assert self._gpu is not None
        returned = self._call_on_gpu(self._gpu, points)
        values = (
            self._gpu.array(returned) if is_device_array(returned) else calls.real_array(returned)
        )
        return self._gpu.array(calls.batch_values(returned, values, points.shape), np.float64)

    def _call_on_gpu(self, gpu: Gpu, given: Any) -> Any:
        if self._device_function:
            if self._data is None:
                self._data = gpu.array(self._device_function.data)
            return gpu.evaluate(self._device_function, self._data, given)
        try:
            return self._fun(given, *self._objective.args)
        except Exception as error:
            calls.annotate(
                error, "The objective was given a CuPy array; device='cpu' gives NumPy's"
            )
            raise

    def _call_each(self, points: Points, deadline: float, returned: Returned) -> None:
        objective, fun, args = self._objective, self._fun, self._objective.args
        keep, add, plain = returned.values.append, returned.add, returned.plain_types
        first, seconds = len(returned), returned.seconds
        given = objective.space.each_value(points) if objective.space else points.copy()
        before = perf_counter()
        for x in given:  # copies, since the function may write to its argument
            try:
                value = fun(x, *args) if args else fun(x)  # unpacking nothing takes 150 ns
                keep(value) if type(value) in plain else add(value)
            except (Exception, SystemExit) as raised:
                error = calls.as_failure(raised)
                point = objective.listed(points[len(returned) - first])
                calls.annotate(error, f"The objective was called at x = {point}")
                objective.raise_unless_skipped(error)
                returned.add_failure(error)
            now = perf_counter()
            if seconds is not None:
                seconds.append(took := now - before)
                if took >= SLOW_SECONDS:
                    break
                before = now
            if now > deadline:
                break

    @functools.cached_property
    def _compiled(self) -> "CompiledObjective | None":
        return compiling.numba_form(self._objective)

    def _call_compiled(
        self, compiled: "CompiledObjective", points: Points, deadline: float, returned: Returned
    ) -> None:
        """Evaluate a Numba function in runs. If it raises, Python calls it, to get the error."""
        from islands.kernels import tiles, user

        while len(points):
            began = perf_counter()
            run = np.ascontiguousarray(points[: self._compiled_at_once])
            values = tiles.evaluate_rows(compiled, run)
            if user.take_failed_point(compiled, run.shape[1]) is not None:
                self._call_each(points, deadline, returned)
                return
            returned.values += values.tolist()
            self._compiled_at_once = next_run_length(len(run), began)
            points = points[len(run) :]
            if perf_counter() > deadline:
                break

    def _call_batch(self, points: Points, returned: Returned) -> None:
        objective, fun = self._objective, self._fun  # a factory's failure is never skipped
        began = perf_counter()
        try:
            given = objective.space.batch_value(points) if objective.space else points.copy()
            if gpu := self._gpu:
                with gpu:
                    values = gpu.from_function(self._call_on_gpu(gpu, gpu.for_function(given)))
            else:
                values = fun(given, *objective.args)
            returned.add_batch(values, points.shape)
        except (Exception, SystemExit) as raised:
            error = calls.as_failure(raised)
            where = objective.listed(points)
            calls.annotate(error, f"The objective was called on the points {where}")
            objective.raise_unless_skipped(error)
            if len(points) > 1:
                for point in points:  # to find the points that are at fault
                    self._call_batch(point[None], returned)
                return
            returned.add_failure(error)
        if returned.seconds is not None:
            returned.seconds += [(perf_counter() - began) / len(points)] * len(points)
