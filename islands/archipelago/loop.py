"""The season loop. There is one, for every executor and method."""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.history import History
from islands.archipelago.legs import Executor, Order, Population, Report
from islands.archipelago.setup import Setup
from islands.archipelago.stopping import Stopping
from islands.archipelago.topology import first_ranked
from islands.methods.base import BEST, Trace

# Bounds the length of a trace, however long a season is.
MAX_LEG = 4096


@dataclass(frozen=True)
class Progress:
    """A run's state, as listeners and the caller see it."""

    x: NDArray[np.float64]
    fun: float
    nit: int
    nfev: int
    nonfinite: int
    seasons: int  # those completed
    history: NDArray[Any]
    seconds: float
    compute_seconds: float
    migration_seconds: float  # planning, placing migrants, and all messages to and from workers
    stop: str | None


class Archipelago:
    """Runs seasons on an executor, and migrates between them."""

    def __init__(self, setup: Setup, executor: Executor) -> None:
        self._setup = setup
        self._executor = executor
        self._planner = setup.migration.planner(setup.n_islands, setup.key)
        self._stopping = Stopping(setup.limits)
        self._sizes = setup.sizes()
        self._per_iteration = int(self._sizes.sum())
        self._history = History(self._per_iteration)
        self._iteration = -1  # the last that every island has completed
        self._evaluations = 0
        self._best = np.full(1 + setup.dim, np.nan)  # the value, then the point
        self._report: Report | None = None
        self._leg: Order | None = None
        self._stop: str | None = None
        self._began = self._leg_began = self._ended = math.nan
        self._compute_seconds = self._migration_seconds = 0.0

    def run(self, seconds: float, one_season: bool = False) -> Progress:
        """Go on for about ``seconds``, or to the end of the run, or of the season in hand."""
        now = perf_counter()
        if math.isnan(self._began):
            self._began = now
        deadline = self._began + (self._setup.limits.max_time or math.inf)
        until = min(now + seconds, deadline)
        late = False
        while self._stop is None:
            if self._leg is None:
                self._leg_began = perf_counter()
                self._leg = self._next_order()
                self._executor.start(self._leg, deadline)
            if late:  # leaving with a leg under way keeps the workers busy meanwhile
                break
            report = self._executor.wait(until)
            if report is not None:
                self._take(report, ends_leg=report.finished)
            now = perf_counter()
            if self._stop is None and now >= deadline:
                return self.halt("max_time")
            if one_season and self._leg is None and self._at_season_end():
                break
            late = now >= until
        return self._progress()

    def halt(self, reason: str) -> Progress:
        """End the run now, unless it has ended."""
        if self._stop is None:
            if self._leg is not None:
                self._take(self._executor.halt(), ends_leg=True)
            self._stop, self._ended = reason, perf_counter()
        return self._progress()

    def population(self) -> Population:
        """Every island's individuals."""
        return self._executor.population()

    def _at_season_end(self) -> bool:
        return self._iteration > 0 and self._iteration % self._setup.season_length == 0

    def _next_order(self) -> Order:
        length, budget = self._setup.season_length, self._setup.limits.max_evals
        season = max(self._iteration, 0) // length
        horizon = self._stopping.horizon(self._iteration)
        last = int(min((season + 1) * length, self._iteration + MAX_LEG, horizon))
        if budget is not None and (last + 1) * self._per_iteration > budget:
            # The budget ends within this iteration; what is left goes to the first islands.
            last, left = divmod(budget, self._per_iteration)
            before = self._sizes.cumsum() - self._sizes
            goals = self._sizes * last + np.clip(left - before, 0, self._sizes)
        else:
            goals = self._sizes * (last + 1)
        order = Order(goals, range(self._iteration + 1, last + 1))
        if self._planner and self._report and self._at_season_end():
            leaving = self._report.migrants
            order.plan = self._planner(season, leaving[:, BEST, 0])
            order.migrants = leaving.reshape(2 * len(leaving), -1).take(order.plan, axis=0)
        return order

    def _take(self, report: Report, ends_leg: bool) -> None:
        self._report = report
        best = report.migrants[first_ranked(report.migrants[:, BEST, 0]), BEST]
        record = self._best[0]
        if best[0] < record or record != record:
            self._best = best[: len(self._best)].copy()
        made = report.counts[:, 0]
        self._evaluations = sum(made.tolist())  # for a few islands, far quicker than NumPy
        if not ends_leg or self._leg is None:
            return
        iterations, self._leg = self._leg.iterations, None
        if report.finished and self._evaluations == iterations.stop * self._per_iteration:
            self._iteration = iterations.stop - 1
        else:
            self._iteration = int((made // self._sizes).min()) - 1
        trace = Trace(report.trace[: self._iteration + 1 - iterations.start], iterations.start)
        self._history.extend(trace)
        self._stopping.observe(trace)
        self._stop = self._stopping.verdict(self._iteration, self._evaluations, self._best[0])
        self._ended = perf_counter()
        self._compute_seconds += report.seconds
        self._migration_seconds += self._ended - self._leg_began - report.seconds

    def _progress(self) -> Progress:
        made, nonfinite = 0, 0
        if self._report is not None:
            made = int((self._report.counts[:, 0] // self._sizes).min())
            nonfinite = int(self._report.counts[:, 1].sum())
        return Progress(
            x=self._best[1:],
            fun=float(self._best[0]),
            nit=max(made - 1, 0),
            nfev=self._evaluations,
            nonfinite=nonfinite,
            seasons=max(self._iteration, 0) // self._setup.season_length,
            history=self._history.rows(),
            seconds=(self._ended if self._stop else perf_counter()) - self._began,
            compute_seconds=self._compute_seconds,
            migration_seconds=self._migration_seconds,
            stop=self._stop,
        )
