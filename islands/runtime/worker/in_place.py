"""Evaluating a shard's points where they are proposed, and fused if possible."""

import functools
import itertools
import math
import sys
from collections.abc import Callable
from time import perf_counter

import numpy as np

from islands.archipelago.adapter import CohortSearcher
from islands.archipelago.messages import FurtherSeasons, Island, Order, Report
from islands.archipelago.shard import Shard
from islands.evaluation.cost import SLOW_SECONDS
from islands.evaluation.evaluations import Evaluations, Points
from islands.evaluation.function import Function
from islands.evaluation.known import Known
from islands.evaluation.runner import Runner
from islands.evaluation.sink import Sink
from islands.kernels import user
from islands.kernels.cuda.gpu import Gpu, is_device_array
from islands.methods.base import CohortContext, Counts
from islands.problems.current import id_of
from islands.problems.objective import Objective
from islands.problems.returned import Returned
from islands.runtime.worker.keeping import Keeping

# A compiled call cannot be interrupted, so calls are sized to last about this long.
_CALL_SECONDS = 0.02
_FIRST_ALLOWANCE = 64
_TURN_SECONDS = 0.001  # for which one cohort may go on while others wait


class InPlace:
    """Works on a shard's order, one time slice after another.

    ``runner`` gives the runner for a device. A slow evaluation goes to ``sink`` and ends the slice,
    so that a worker passes it on before it starts another. Points in ``known`` are looked up.
    """

    def __init__(
        self,
        objective: Objective,
        shard: Shard,
        runner: Callable[[Gpu | None], Runner],
        sink: Sink,
        known: Known,
    ) -> None:
        self._objective = objective
        self._shard = shard
        self._runner = runner
        self._known = known
        self._keeping = Keeping(objective, sink, sum(map(_evaluations, shard.searchers)))
        self._has_gpu = any(searcher.context.gpu for searcher in shard.searchers)
        # Whether a point's value is all that there is to know of it.
        self._is_plain = not (
            objective.is_screened or objective.returns_more or objective.skips_errors
        )
        self._next_order: Order | None = None
        self._further: FurtherSeasons | None = None
        self._allowance = _FIRST_ALLOWANCE
        self._due: list[tuple[CohortSearcher, Counts]] = []  # with their goals
        self._seconds = 0.0
        self.evaluation_seconds = 0.0  # since it was last reset; a fused season counts whole

    def begin(self, order: Order) -> None:
        """Take on an order. Its migrants are admitted when work begins."""
        self._next_order = order

    def work(self, seconds: float, limits: Counts | None = None) -> Report:
        """Work for about ``seconds``, and at least one step. No island passes its limit."""
        with self._shard.device:
            self._admit()
            return self._work(seconds, limits)

    def report(self) -> Report:
        """The islands as they stand."""
        with self._shard.device:
            self._admit()
            return self._shard.report(not self._due, self._seconds)

    def export(self) -> tuple[Report, list[Island]]:
        """The report, and the islands as plain data."""
        with self._shard.device:
            return self.report(), self._shard.export()

    def _admit(self) -> None:
        if order := self._next_order:
            self._next_order = None
            self._shard.begin(order)
            self._further = order.further
            self._due = [(searcher, searcher.goals) for searcher in self._shard.searchers]
            self._seconds = 0.0

    def _work(self, seconds: float, limits: Counts | None) -> Report:
        began = now = perf_counter()
        deadline, due, keeping = began + seconds, self._due, self._keeping
        if limits is not None:
            due = [(each, np.minimum(goals, limits[each.rows])) for each, goals in due]
            due = [
                (each, goals) for each, goals in due if (each.cohort.evaluations() < goals).any()
            ]
        keeping.is_urgent = False
        while due:
            # Cohorts take turns, so that a run cut short has advanced them all.
            due.append(turn := due.pop(0))
            if self._step(*turn, now, deadline):
                due.pop()
            if (now := perf_counter()) >= deadline or keeping.is_urgent:
                break
            if self._objective.skips_errors and self._shard.has_only_bugs():
                break
        if self._further and not self._due:
            self._run_further(self._further, self._seconds + now - began, deadline)
        report = self._shard.report(not self._due, 0.0)
        if self._has_gpu:  # launches return at once, and the report has waited for them
            self.evaluation_seconds += perf_counter() - now
        report.seconds = self._seconds = self._seconds + perf_counter() - began
        if keeping.sink.is_keeping:
            keeping.count_up_to(report.evaluations + len(self._shard.early() or ()))
        return report

    def _run_further(self, further: FurtherSeasons, season_seconds: float, deadline: float) -> None:
        """Run the further seasons that fit in one call, at the pace of the last."""
        self._further = None
        searcher, *others = self._shard.searchers
        if others or not searcher.cohort.runs_seasons or self._keeping.wants_next or self._known:
            return
        began = perf_counter()
        fitting = min(_CALL_SECONDS, deadline - began) / max(season_seconds, 1e-6)
        count = int(min(len(further.seasons), max(fitting, 0)))
        if count and len(self._shard.trace.best) >= further.length:  # else the pace is not known
            self._shard.run_further(further, count)
            self._raise_if_compiled_code_did(searcher.context)
            self.evaluation_seconds += perf_counter() - began

    def _step(self, searcher: CohortSearcher, goals: Counts, now: float, deadline: float) -> bool:
        """Make some evaluations, in the cheapest form that will do. Say if the goals are met."""
        has_known = searcher.early or (
            self._known and self._known.has_any_below(searcher.context.ids.tolist(), goals.tolist())
        )
        if not (has_known or self._keeping.wants_next):
            if searcher.cohort.fused:
                return self._advance_fused(searcher, goals, now)
            if self._is_plain and not searcher.cohort.takes_details:
                return self._advance_by_values(searcher, goals, now, deadline)
        return self._advance_by_evaluations(searcher, goals, deadline)

    def _advance_fused(self, searcher: CohortSearcher, goals: Counts, now: float) -> bool:
        """No point passes through Python."""
        is_watched = self._keeping.sink.is_keeping and not self._objective.is_built_in
        before = _evaluations(searcher) if is_watched else 0
        is_met = searcher.cohort.advance(goals, self._allowance, searcher.trace)
        self._raise_if_compiled_code_did(searcher.context)
        self.evaluation_seconds += (seconds := perf_counter() - now)
        if is_watched:
            self._keeping.note_pace(_evaluations(searcher) - before, seconds)
        if not (is_met or searcher.context.gpu):  # a GPU's cohort keeps its own pace
            rate = self._allowance / seconds
            self._allowance = max(1, int(min(rate * _CALL_SECONDS, 16 * self._allowance)))
        return is_met

    def _advance_by_values(
        self, searcher: CohortSearcher, goals: Counts, now: float, deadline: float
    ) -> bool:
        """Build no table unless a call turns out slow, since a line search's batch is one point."""
        objective, cohort, keeping = self._objective, searcher.cohort, self._keeping
        runner = self._runner(searcher.context.gpu)
        until = min(now + _TURN_SECONDS, deadline)
        while True:
            points, counts = cohort.ask(goals)
            if not len(points):
                return True
            if self._has_gpu and is_device_array(points):
                if runner.function.takes_batches and objective.is_direct:
                    cohort.tell(runner.function.on_device(points), counts, searcher.trace)
                    self.evaluation_seconds += (seconds := perf_counter() - now)
                    keeping.note_pace(len(points), seconds)
                    return False
                points = Gpu.download(points)
            returned, began = Returned(objective, keeping.sink.is_keeping), perf_counter()
            ids = functools.partial(_ids, searcher, points, counts)
            try:
                decoded = objective.decode(points) if objective.integers else points
                for batch in _batches(decoded, counts) if runner.splits_batches else (decoded,):
                    runner.function.call(batch, deadline, returned, ids)
                    if batch is not decoded and perf_counter() > began + SLOW_SECONDS:
                        break
            finally:
                self.evaluation_seconds += (now := perf_counter()) - began
                if returned.seconds and keeping.wants(returned.seconds, self._per_call(counts)):
                    keeping.sink.append(runner.table(searcher.proposals(points, counts), returned))
                if returned.calls:
                    done = runner.table(searcher.proposals(points, counts), returned)
                    runner.folders.tidy(done, returned.calls)
                values = np.array(returned.values, np.float64)
                cohort.tell(-values if objective.sign < 0 else values, counts, searcher.trace)
            if now >= until or keeping.expects_slow:
                return False

    def _advance_by_evaluations(
        self, searcher: CohortSearcher, goals: Counts, deadline: float
    ) -> bool:
        """As the queue does, with whole evaluations."""
        keeping, runner = self._keeping, self._runner(searcher.context.gpu)
        searcher.goals = goals
        if not (proposals := searcher.ask(sys.maxsize, {})):
            return True
        known, proposals = self._known.take(proposals)
        if known:
            keeping.counted += len(known)
            searcher.tell(known)
            return False
        first_call = proposals.by_island()[0] if runner.splits_batches else proposals
        per_call = len(first_call) if runner.function.takes_batches else 1
        if keeping.expects_slow and keeping.sink.is_durable:
            proposals = proposals[:per_call]
            keeping.announce(per_call)
        finished: list[Evaluations] = []
        began = perf_counter()
        try:
            runner.evaluate(proposals, deadline, keeping.sink.is_keeping, finished)
        finally:
            self.evaluation_seconds += perf_counter() - began
            if done := finished and Evaluations.join(finished):
                if keeping.sink.is_keeping and keeping.wants(done["seconds"].tolist(), per_call):
                    keeping.sink.append(done)
                searcher.tell(done)
        return False

    def _per_call(self, counts: Counts) -> int:
        return int(counts.max()) if self._objective.batch else 1

    def _raise_if_compiled_code_did(self, context: CohortContext) -> None:
        """If the user's Numba function raised at a point, call it there again, from Python."""
        if not context.compiled or self._objective.problem:
            return
        if (point := user.take_failed_point(context.compiled, context.box.dim)) is not None:
            points = point[None].astype(context.box.dtype)
            Function(self._objective).call(points, math.inf, Returned(self._objective, True))
            raise RuntimeError(f"the objective raised at x = {point.tolist()}, but only once")


def _evaluations(searcher: CohortSearcher) -> int:
    return int(searcher.cohort.evaluations().sum())


def _ids(searcher: CohortSearcher, points: Points, counts: Counts) -> Counts:
    proposals = searcher.proposals(points, counts)
    return np.asarray(id_of(proposals.islands, proposals.numbers))


def _batches(points: Points, counts: Counts) -> list[Points]:
    """Each island's points."""
    edges = itertools.accumulate(filter(None, counts.tolist()), initial=0)
    return [points[first:stop] for first, stop in itertools.pairwise(edges)]
