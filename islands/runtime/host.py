"""Some islands, and the work on them."""

import contextlib
import dataclasses
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from islands.archipelago.legs import Island, Order, Report, Rows
from islands.archipelago.setup import Kind, Setup
from islands.kernels.cuda.gpu import Gpu, is_device_array
from islands.kernels.philox import island_keys
from islands.methods.base import Cohort, Counts, Site, Trace
from islands.problems.objective import Objective
from islands.problems.scorer import Findings, Scorer, Scoring

# Each island lists this many of its failed points. All are counted.
LISTED_FAILURES = 100

# A compiled call cannot be interrupted, so calls are sized to last about this long.
_CALL_SECONDS = 0.02
_FIRST_ALLOWANCE = 64


class _Station(NamedTuple):
    """A cohort in its place."""

    cohort: Cohort
    site: Site
    rows: Rows  # among the host's islands


class Host:
    """Holds ``islands``, and works on an order for a bounded time at a stretch.

    ``rows`` are their places in the archipelago. ``scoring`` gives the scorer for a device.
    Without ``may_fuse``, even a compiled objective is left to the scorer.
    """

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        islands: list[Island],
        rows: Rows,
        scoring: Callable[[Gpu | None], Scoring],
        gpu: Gpu | None = None,
        may_fuse: bool = True,
    ) -> None:
        self._objective, self._scoring = objective, scoring
        self._islands = [dataclasses.replace(island, state=None) for island in islands]
        self._unevaluated = sum(island.unevaluated for island in islands)
        self._failed = sum(island.failed for island in islands)
        self._allowance = _FIRST_ALLOWANCE
        self._device: contextlib.AbstractContextManager[Any] = gpu or contextlib.nullcontext()
        self._stations: list[_Station] = []
        ids = np.array([island.id for island in islands])
        with self._device:
            for kind, own in _by_kind(setup, ids).items():
                site = _site(objective, setup, kind, ids[own], rows[own], gpu)
                site = site if may_fuse else dataclasses.replace(site, compiled=None)
                cohort = kind.method.create(site)
                _restore(cohort, setup, [islands[row] for row in own.tolist()], objective.guesses)
                self._stations.append(_Station(cohort, site, own))
        self._rows = [station.rows for station in self._stations]
        self.begin(Order(np.zeros(len(ids), np.int64), range(0)))
        self._due.clear()

    def warm_up(self) -> None:
        """Compile or load every kernel now, without the objective. It spoils the islands."""
        order = Order(np.zeros(len(self._islands), np.int64), range(0))
        order.plan, order.migrants = np.full((len(order.goals), 2), -1), self.report().migrants
        self.work(np.inf, order)
        for cohort, site, rows in self._stations:
            for batches in range(0 if cohort.fused else 2):  # made-up values, for a throwaway host
                points, counts = cohort.ask(np.full(len(rows), (1 + batches) * site.size + batches))
                cohort.tell(np.zeros(len(points)), counts, self._trace)
            if not cohort.fused:
                cohort.export()  # a state that cannot be stored is refused now, not at the end

    def begin(self, order: Order) -> None:
        """Admit the order's migrants and take on its goals."""
        self._trace = Trace(np.empty(len(order.iterations)), order.iterations.start)
        self._trace.best.fill(np.nan)
        self._seconds = 0.0
        self._due: list[tuple[_Station, Counts]] = []
        for station in self._stations:
            part = order.part(station.rows)
            if part.plan is not None and part.migrants is not None:
                with self._device:
                    station.cohort.admit(part.plan, part.migrants)
            self._due.append((station, part.goals))

    def work(self, seconds: float, order: Order | None = None) -> Report:
        """Begin ``order``, if given. Work for about ``seconds``, and at least one step."""
        if order is not None:
            self.begin(order)
        began = now = perf_counter()
        deadline, due = began + seconds, self._due
        with self._device:
            while due:
                # Cohorts take turns, so that a run cut short has advanced them all.
                due.append(due.pop(0))
                if self._step(*due[-1], now, deadline):
                    due.pop()
                if (now := perf_counter()) >= deadline:
                    break
            report = self._report()  # which also waits for a GPU
        report.seconds = self._seconds = self._seconds + perf_counter() - began
        return report

    def report(self) -> Report:
        """The islands as they stand."""
        with self._device:
            return self._report()

    def export(self) -> tuple[Report, list[Island]]:
        """The report, and the islands as plain data."""
        islands = [dataclasses.replace(island) for island in self._islands]
        with self._device:
            for cohort, _, rows in self._stations:
                for row, state in zip(rows.tolist(), cohort.export(), strict=True):
                    islands[row].state = state
            return self._report(), islands

    def _report(self) -> Report:
        trace, finished = self._trace.best, not self._due
        parts = [
            Report(*cohort.summarise(), cohort.records(), trace, finished, self._seconds)
            for cohort, _, _ in self._stations
        ]
        report = Report.merge(parts, self._rows)
        report.trace = trace if finished else trace.copy()
        report.unevaluated, report.failed = self._unevaluated, self._failed
        return report

    def _step(self, station: _Station, goals: Counts, now: float, deadline: float) -> bool:
        """Make some evaluations, and say if the goals are met."""
        cohort, site, _ = station
        if not cohort.fused:
            points, counts = cohort.ask(goals)
            if len(points):
                self._score(station, points, counts, deadline)
            return not len(points)
        met = cohort.advance(goals, self._allowance, self._trace)
        if site.compiled and not self._objective.problem and site.compiled.data[0]:
            self._raise_as_compiled_code_did(site.compiled.data[1 : 1 + site.box.dim])
        if not met:
            rate = self._allowance / (perf_counter() - now)
            self._allowance = max(1, int(min(rate * _CALL_SECONDS, 16 * self._allowance)))
        return met

    def _score(self, station: _Station, points: Any, counts: Counts, deadline: float) -> None:
        cohort, site, rows = station
        scoring = self._scoring(site.gpu)
        if site.gpu and is_device_array(points):
            if isinstance(scoring, Scorer) and scoring.stays_on_device:
                cohort.tell(scoring.on_device(points), counts, self._trace)
                return
            points = site.gpu.download(points)
        found = Findings()
        try:
            scoring.score(points, [*filter(None, counts.tolist())], deadline, found)
        finally:
            cohort.tell(np.array(found.scores, np.float64), counts, self._trace)
            if found.unevaluated or found.failures:
                self._tally(found, np.repeat(rows, counts).tolist())

    def _tally(self, found: Findings, owners: list[int]) -> None:
        self._unevaluated += len(found.unevaluated)
        self._failed += len(found.failures)
        for row in found.unevaluated:
            self._islands[owners[row]].unevaluated += 1
        for row, point, why in found.failures:
            island = self._islands[owners[row]]
            island.failed += 1
            if len(island.failures) < LISTED_FAILURES:
                island.failures += ((point, why),)

    def _raise_as_compiled_code_did(self, point: Any) -> None:
        """The user's Numba function raised at ``point``. Call it there again, from Python."""
        points = point[None].astype(self._objective.box.dtype)
        Scorer(self._objective).evaluate(points, np.inf, Findings())
        raise RuntimeError(f"the objective raised at x = {point.tolist()}, but not a second time")


def _by_kind(setup: Setup, ids: Rows) -> dict[Kind, Rows]:
    if len(setup.kinds) == 1:
        return {setup.kinds[0]: np.arange(len(ids))}
    distinct = list(dict.fromkeys(setup.kinds))
    numbers = np.array([distinct.index(kind) for kind in setup.kinds])[ids % len(setup.kinds)]
    return {distinct[number]: np.flatnonzero(numbers == number) for number in np.unique(numbers)}


def _site(
    objective: Objective, setup: Setup, kind: Kind, ids: Rows, rows: Rows, gpu: Gpu | None
) -> Site:
    return Site(
        ids=ids,
        rows=rows,
        keys=island_keys(setup.key, ids),
        size=kind.size,
        box=objective.box,
        n_islands=setup.n_islands,
        share_of_method=setup.share_of_method,
        horizon=setup.horizon,
        proxies=setup.migration.kind == "proxy",
        budget=setup.planned
        and max(
            1,
            setup.planned
            * kind.method.iteration_cost(kind.size, setup.dim)
            // int(setup.sizes().sum()),
        ),
        integers=tuple(objective.integers.which.tolist()) if objective.integers else (),
        compiled=None if kind.cuda else objective.compiled(),
        gpu=gpu if kind.cuda else None,
        cuda=kind.cuda,
        device_function=objective.device_function() if kind.cuda and objective.is_direct else None,
    )


def _restore(cohort: Cohort, setup: Setup, islands: list[Island], guesses: Any) -> None:
    """Give a new cohort its islands' states, or their starting counts and shares of ``x0``."""
    if not (len(guesses) or any(each.state is not None or each.born for each in islands)):
        return
    is_any_new = any(island.state is None for island in islands)
    states: list[Any] = cohort.export() if is_any_new else [None] * len(islands)
    cost = int(setup.sizes(np.array([islands[0].id]))[0])
    edges = np.append(0, setup.guesses_held(len(guesses)).cumsum())
    for row, island in enumerate(islands):
        if island.state is not None:
            states[row] = island.state
            continue
        states[row]["evaluations"] = island.born * cost
        if island.id < setup.n_islands:
            own = guesses[edges[island.id] : edges[island.id + 1]]
            for name in ("position", "best_position"):
                states[row][name][0, : len(own)] = own
    cohort.restore(states)
