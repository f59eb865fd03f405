"""Carrying out a run whose settings have been checked."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from scipy.optimize import OptimizeResult

from islands import _results
from islands.archipelago.books import Snapshot
from islands.archipelago.loop import Progress
from islands.problems.forms import CudaObjective
from islands.reporting.listeners import Listener, Run
from islands.runtime import driver, local
from islands.runtime.keeper import Keeper
from islands.runtime.placement import Placement


@dataclass
class Search:
    """One call of ``minimize``."""

    run: Run
    placement: Placement
    interrupts: driver.Interrupts
    audience: Listener
    callback: Callable[[Any], bool] | None
    keeper: Keeper | None
    snapshot: Snapshot | None

    def result(self) -> OptimizeResult:
        """Compile, start the workers and search."""
        objective, setup, audience = self.run.objective, self.run.setup, self.audience
        audience.stage("Compiling")
        began = perf_counter()
        local.compile_kernels(objective, setup)
        compiled = perf_counter()
        audience.stage("Starting Ray" if self.placement.executor == "ray" else "Starting")
        with self.placement.launch(setup, self.snapshot) as loop:
            started = perf_counter()
            audience.stage("Searching")
            done = max(self.snapshot.books.iteration, 0) if self.snapshot else 0
            progress = driver.drive(
                loop,
                self.interrupts,
                self._listen,
                self._each_season if self.callback else None,
                self.keeper.wants_snapshot if self.keeper else lambda: False,
                seasons=done // setup.season_length,
            )
        result = _results.build(progress, setup, objective)
        result.update(compile_seconds=compiled - began, startup_seconds=started - compiled)
        result.update(checkpoint_seconds=self.keeper.seconds if self.keeper else 0.0)
        return result

    def _listen(self, progress: Progress) -> None:
        if self.keeper:
            self.keeper.keep(progress)
        self.audience.progressed(_results.revealed(progress, self.run.objective))

    def _each_season(self, progress: Progress) -> bool:
        state = _results.intermediate(progress, self.run.objective)
        incidents = progress.incidents
        state.update(
            n_islands=progress.n_islands, workers=incidents.workers, losses=incidents.losses
        )
        return bool(self.callback and self.callback(state))

    def add_speedup(self, result: OptimizeResult) -> None:
        """Compare with one core. A finished run that is merely reopened is not timed again."""
        tried, seconds = self.run.notes.get("baseline", (None, None))
        if tried != result.tried:
            seconds = self._time_one_core(result)
            if self.keeper and seconds:
                self.run.notes["baseline"] = result.tried, seconds
                self.keeper.write_now()
        if seconds:
            result.update(baseline_seconds=seconds, speedup=seconds / result.seconds)

    def _time_one_core(self, result: OptimizeResult) -> float | None:
        """The seconds of the same evaluations in this process; None if that is interrupted."""
        from threadpoolctl import threadpool_limits

        self.audience.stage("Timing one core")
        setup = self.run.setup.on_cpu()
        setup = dataclasses.replace(
            setup,
            limits=dataclasses.replace(setup.limits, max_time=None, max_evals=result.tried),
            islands_per_worker=None,
        )
        local.compile_kernels(self.run.objective, setup)
        with threadpool_limits(1), local.launch(self.run.objective, setup, 1) as loop:
            alone = driver.drive(loop, self.interrupts, self.audience.baseline_progressed)
        # An asynchronous run may stop elsewhere, so it is the rates that are compared.
        return None if alone.stop == "interrupted" else alone.seconds * (result.tried / alone.tried)


def has_baseline(run: Run) -> bool:
    """Whether the objective can run on the CPU at all."""
    fun = run.objective.fun
    return not isinstance(fun, CudaObjective) or fun.cpu is not None
