"""A shard: the islands that one process holds, and the orders that they follow."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.messages import Island, Onward, Order, Report, Rows
from islands.archipelago.setup import IslandSpec, Setup
from islands.evaluation import scores
from islands.evaluation.outcomes import Outcomes, Task
from islands.evaluation.records import Points, Record
from islands.kernels.cuda.gpu import Gpu
from islands.kernels.philox import island_keys
from islands.methods.base import BEST, Cohort, CohortContext, Counts, Seasons, Trace
from islands.methods.resampling import Resampled
from islands.problems.objective import Objective

# Each island lists this many of its failed points. All are counted.
_LISTED_FAILURES = 100
# A noisy run stalls only after so many checks without a gain.
_CHECKS_A_STALL = 4


class Group(NamedTuple):
    """A cohort, and its islands' rows in the shard."""

    cohort: Cohort
    context: CohortContext
    rows: Rows


class Shard:
    """Holds ``islands``, whose places in the archipelago are ``rows``. It evaluates nothing.

    With a GPU, call its methods inside the context ``device``.
    """

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        islands: list[Island],
        rows: Rows,
        gpu: Gpu | None = None,
    ) -> None:
        self._objective = objective
        self._islands = [island.with_state(None) for island in islands]
        self._unevaluated = sum(island.unevaluated for island in islands)
        self._failed = sum(island.failed for island in islands)
        self.device: contextlib.AbstractContextManager[Any] = gpu or contextlib.nullcontext()
        self.groups: list[Group] = []
        ids = np.array([island.id for island in islands])
        guesses = objective.every_point() if setup.enumerates else objective.guesses
        with self.device:
            for spec, own in _by_spec(setup, ids).items():
                context = _context(objective, setup, spec, ids[own], rows[own], gpu)
                cohort = _create(setup, spec, context)
                _restore(cohort, setup, [islands[row] for row in own.tolist()], guesses)
                self.groups.append(Group(cohort, context, own))
        self._rows = [group.rows for group in self.groups]
        self.begin(Order(np.zeros(len(ids), np.int64), range(0)))

    def begin(self, order: Order) -> None:
        """Admit the order's migrants and take on its goals."""
        self.trace = _blank_trace(len(order.iterations), order.iterations.start)
        self.season = order.season
        self._leaders: NDArray[np.float64] | None = None
        self.goals: list[Counts] = []  # for each group
        for group in self.groups:
            part = order.part(group.rows)
            if part.plan is not None and part.migrants is not None:
                group.cohort.admit(part.plan, part.migrants)
            if part.samples is not None:
                group.cohort.learn(part.samples)
            if part.widths is not None:
                group.cohort.set_widths(part.widths)
            self.goals.append(part.goals)

    def go_onward(self, onward: Onward, count: int) -> None:
        """Run the first ``count`` of those seasons. The one cohort has met its goals."""
        ((cohort, _, _),) = self.groups
        done = self.trace.best
        self.trace = _blank_trace(len(done) + count * onward.length, self.trace.start)
        self.trace.best[: len(done)] = done
        routes = onward.router(onward.seasons[:count])
        leaders = cohort.run_seasons(
            Seasons(count, onward.length, routes, onward.target), self.trace
        )
        self._leaders = leaders if len(leaders) else None

    def welcome(self, newcomer: NDArray[np.float64]) -> None:
        """Put a point from outside, given as (score, *point), in place of each island's worst."""
        for cohort, _, rows in self.groups:
            counts, migrants = cohort.summarise()
            migrants = migrants[:, [BEST, BEST]]
            is_better = (counts[:, 0] > 0) & ~(migrants[:, BEST, 0] <= newcomer[0])
            migrants[:, :, : len(newcomer)] = newcomer
            sources = np.where(is_better[:, None] & (np.arange(2) != BEST), rows[:, None], -1)
            cohort.admit(sources, np.ascontiguousarray(migrants))

    def tasks(self, group: Group, points: Points, counts: Counts) -> list[Task]:
        """What a cohort has just asked for, as a task for each island."""
        asking = np.flatnonzero(counts)
        ids = group.context.ids[asking].tolist()
        firsts = group.cohort.evaluations()[asking].tolist()
        edges = [0, *counts[asking].cumsum().tolist()]
        return [
            Task(ids[n], firsts[n], self.season, points[edges[n] : edges[n + 1]])
            for n in range(len(ids))
        ]

    def tell(self, group: Group, counts: Counts, outcomes: Outcomes) -> None:
        """Give a cohort the outcomes of the first of the points that ``counts`` describes."""
        ranked = scores.of(self._objective, outcomes.values, outcomes.violations)
        group.cohort.tell(ranked, counts, self.trace)
        if outcomes.unevaluated or outcomes.failures:
            self._count_failures(outcomes, np.repeat(group.rows, counts).tolist())

    def tell_records(self, group: Group, records: dict[int, list[Record]]) -> None:
        """Give a cohort the next records of some of its islands, by their places in it."""
        counts = np.zeros(len(group.rows), np.int64)
        in_order: list[Record] = []
        for place in sorted(records):
            counts[place] = len(records[place])
            in_order += records[place]
        self.tell(group, counts, Outcomes.of(in_order))

    def report(self, finished: bool, seconds: float) -> Report:
        """The islands as they stand. This waits for a GPU."""
        trace = self.trace.best if finished else self.trace.best.copy()
        parts = []
        for cohort, _, _ in self.groups:
            counts, migrants = cohort.summarise()
            parts.append(Report(counts, migrants, cohort.own_bests(), trace, finished, seconds))
            parts[-1].recent = cohort.recent()
        report = Report.merge(parts, self._rows) if len(parts) > 1 else parts[0]
        report.unevaluated = self._unevaluated
        report.failed = self._failed
        report.leaders = self._leaders
        return report

    def export(self) -> list[Island]:
        """The islands as plain data."""
        islands = [island.with_state(None) for island in self._islands]
        for cohort, _, rows in self.groups:
            for row, state in zip(rows.tolist(), cohort.export(), strict=True):
                islands[row].state = state
        return islands

    def _count_failures(self, outcomes: Outcomes, owners: list[int]) -> None:
        self._unevaluated += len(outcomes.unevaluated)
        self._failed += len(outcomes.failures)
        for row in outcomes.unevaluated:
            self._islands[owners[row]].unevaluated += 1
        for row, failure in outcomes.failures.items():
            island = self._islands[owners[row]]
            island.failed += 1
            if len(island.failures) < _LISTED_FAILURES:
                island.failures += ((failure.point.tolist(), failure.reason),)


def _blank_trace(length: int, start: int) -> Trace:
    trace = Trace(np.empty(length), start)
    trace.best.fill(np.nan)
    return trace


def _by_spec(setup: Setup, ids: Rows) -> dict[IslandSpec, Rows]:
    if len(setup.specs) == 1:
        return {setup.specs[0]: np.arange(len(ids))}
    distinct = list(dict.fromkeys(setup.specs))
    numbers = np.array([distinct.index(spec) for spec in setup.specs])[ids % len(setup.specs)]
    return {distinct[number]: np.flatnonzero(numbers == number) for number in np.unique(numbers)}


def _create(setup: Setup, spec: IslandSpec, context: CohortContext) -> Cohort:
    cohort = spec.method.create(context)
    if not setup.is_noisy:
        return cohort
    cost = spec.iteration_cost(setup.dim)
    longest_gap = max(cost, (setup.limits.stall or math.inf) * cost / _CHECKS_A_STALL)
    return Resampled(cohort, context, cost, setup.sure_evaluations(spec), longest_gap)


def _context(
    objective: Objective, setup: Setup, spec: IslandSpec, ids: Rows, rows: Rows, gpu: Gpu | None
) -> CohortContext:
    budget = None
    if setup.planned:
        per_iteration = spec.iteration_cost(setup.dim)
        budget = max(1, setup.planned * per_iteration // int(setup.sizes().sum()))
    return CohortContext(
        ids=ids,
        rows=rows,
        keys=island_keys(setup.key, ids),
        size=spec.size,
        box=objective.box,
        n_islands=setup.n_islands,
        share_of_method=setup.share_of_method,
        horizon=setup.horizon,
        proxies=setup.migration.kind == "proxy",
        budget=budget,
        width=spec.width,
        shared=setup.steering.shared if setup.steering else 0,
        integers=tuple(objective.integers.which.tolist()) if objective.integers else (),
        compiled=None if spec.cuda else objective.compiled(),
        gpu=gpu if spec.cuda else None,
        cuda=spec.cuda,
        device_function=objective.device_function() if spec.cuda and objective.is_direct else None,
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
