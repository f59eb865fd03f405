"""A shard: the islands that one process holds, and the orders that they follow."""

import contextlib
import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.adapter import CohortSearcher
from islands.archipelago.archive import Front
from islands.archipelago.messages import FurtherSeasons, Island, Order, Report, Rows
from islands.archipelago.setup import IslandSpec, Setup
from islands.archipelago.stopping import FAILURES_OF_A_BUG
from islands.evaluation import scores
from islands.evaluation.evaluations import NO_ISLAND, Evaluations
from islands.kernels.cuda.gpu import Gpu
from islands.kernels.philox import island_keys
from islands.methods.base import Cohort, CohortContext, Seasons, Trace
from islands.methods.resampling import Resampled
from islands.problems import compiling
from islands.problems.objective import Objective

# A noisy run stalls only after so many checks without a gain.
_CHECKS_A_STALL = 4
# A simulator may fail on nearly all of the box, but not with these.
_BUGS = {"NameError", "UnboundLocalError", "AttributeError", "KeyError", "IndexError", "TypeError"}
_BUGS |= {"ImportError", "ModuleNotFoundError"}
# No model has a use for more of the best earlier points than this.
_MOST_SHOWN = 10_000


class Shard:
    """Holds ``islands``, whose indices in the archipelago are ``rows``. It evaluates nothing.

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
        self._n_islands = len(islands)
        self.device: contextlib.AbstractContextManager[Any] = gpu or contextlib.nullcontext()
        #: One for each kind of island.
        self.searchers: list[CohortSearcher] = []
        ids = np.array([island.id for island in islands])
        guesses = objective.every_point() if setup.enumerates else objective.guesses
        with self.device:
            for spec, own in _by_spec(setup, ids).items():
                context = _context(objective, setup, spec, ids[own], rows[own], gpu)
                cohort, given = _create(setup, spec, context), [islands[r] for r in own.tolist()]
                _restore(cohort, setup, given, guesses)
                if objective.earlier and all(island.state is None for island in given):
                    _show_earlier(cohort, objective)
                stateless = [island.with_state(None) for island in given]
                self.searchers.append(CohortSearcher(objective, cohort, context, own, stateless))
        self._rows = [searcher.rows for searcher in self.searchers]
        self.begin(Order(np.zeros(len(ids), np.int64), range(0)))

    def begin(self, order: Order) -> None:
        """Admit the order's migrants and take on its goals."""
        self.trace = _blank_trace(len(order.iterations), order.iterations.start)
        self._leaders: NDArray[np.float64] | None = None
        for searcher in self.searchers:
            searcher.begin(order.part(searcher.rows), self.trace)

    def run_further(self, further: FurtherSeasons, count: int) -> None:
        """Run the first ``count`` of those seasons. The one cohort has met its goals."""
        (searcher,), done = self.searchers, self.trace.best
        self.trace = _blank_trace(len(done) + count * further.length, self.trace.start)
        self.trace.best[: len(done)] = done
        routes = further.router(further.seasons[:count])
        seasons = Seasons(count, further.length, routes, further.target)
        leaders = searcher.cohort.run_seasons(seasons, self.trace)
        self._leaders = leaders if len(leaders) else None

    def early(self) -> Evaluations | None:
        """The evaluations that wait for an earlier point of their island."""
        parts = [searcher.early for searcher in self.searchers if searcher.early]
        return Evaluations.join(parts) if parts else None

    def has_only_bugs(self, least: int = FAILURES_OF_A_BUG) -> bool:
        """Whether all calls, and at ``least`` so many, have failed with one programming mistake."""
        if sum(searcher.failed for searcher in self.searchers) < least:
            return False
        islands = [island for searcher in self.searchers for island in searcher.islands]
        made = sum(int(searcher.cohort.evaluations().sum()) for searcher in self.searchers)
        return has_only_bugs(islands, made)

    def report(self, finished: bool, seconds: float) -> Report:
        """The islands as they stand. This waits for a GPU."""
        trace = self.trace.best if finished else self.trace.best.copy()
        parts = []
        for searcher in self.searchers:
            cohort = searcher.cohort
            counts, migrants = cohort.summarise()
            if self._objective.returns_constraints:
                counts[:, 1] += searcher.valueless
            part = Report(counts, migrants, cohort.own_bests(), trace, finished, seconds)
            part.unevaluated, part.failed = searcher.unevaluated, searcher.failed
            part.recent, part.leaders = cohort.recent(), self._leaders
            if self._objective.returns_more and (best := searcher.emigrants(sys.maxsize)):
                part.front = Front(best, scores.of(self._objective, best))
            parts.append(part)
        report = Report.merge(parts, self._rows)
        report.has_only_bugs = self._objective.skips_errors and self.has_only_bugs(0)
        return report

    def export(self) -> list[Island]:
        """The islands as plain data."""
        by_row: dict[int, Island] = {}
        for searcher in self.searchers:
            islands = map(Island.with_state, searcher.islands, searcher.cohort.export())
            by_row.update(zip(searcher.rows.tolist(), islands, strict=True))
        return [by_row[row] for row in range(self._n_islands)]


def has_only_bugs(islands: list[Island], made: int) -> bool:
    """Whether all calls among the islands' ``made`` evaluations failed with one such mistake."""
    if made > sum(island.unevaluated + island.failed for island in islands):
        return False
    reasons = {reason for island in islands for _, reason in island.failures}
    return len(reasons) <= 1 and all(reason.partition(":")[0] in _BUGS for reason in reasons)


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
    if setup.asynchrony:  # an island's share of the budget is not known, nor its width
        return Resampled(cohort, replace(context, width=0), cost, math.inf, longest_gap)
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
        discrete=objective.discrete_coordinates(),
        choices=objective.space.choice_coordinates() if objective.space else (),
        snap=objective.snapped,
        stretched=objective.space.stretched_coordinates() if objective.space else (),
        guess=tuple(objective.guesses[:1].ravel().tolist()),
        rescale=objective.space.rescaled if objective.space else None,
        has_memo=setup.remembers(objective),
        has_gaps=setup.asynchrony is not None,
        compiled=None if spec.cuda else compiling.fused_form(objective),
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


def _show_earlier(cohort: Cohort, objective: Objective) -> None:
    """Let a method that learns from others see the earlier points that are not among the starts."""
    earlier = objective.earlier
    if earlier and earlier.is_trusted and len(objective.signs) == 1:
        rest = slice(earlier.starts, earlier.starts + _MOST_SHOWN)
        points, scores = objective.coordinates(earlier.points[rest]), earlier.scores[rest]
        cohort.learn(
            np.column_stack([np.full(len(scores), NO_ISLAND), scores, points])[::-1].copy()
        )
