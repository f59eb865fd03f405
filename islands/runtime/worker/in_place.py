"""The fast path: a shard's points are evaluated where they are proposed, and fused if possible."""

import dataclasses
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.messages import Island, Onward, Order, Report
from islands.archipelago.setup import Setup
from islands.evaluation.cost import COSTLY_SECONDS, SLOW_SECONDS, Cost
from islands.evaluation.known import KnownRecords
from islands.evaluation.outcomes import Outcomes
from islands.evaluation.records import Points, RecordSink
from islands.evaluation.runner import Runner
from islands.kernels.cuda.gpu import Gpu, is_device_array
from islands.methods.base import CohortContext, Counts, Seasons
from islands.problems.objective import Objective
from islands.runtime.worker.shard import Group, Shard

# A compiled call cannot be interrupted, so calls are sized to last about this long.
_CALL_SECONDS = 0.02
_FIRST_ALLOWANCE = 64
_TURN_SECONDS = 0.001  # for which one cohort may go on while others wait
_NO_NUMBER = np.iinfo(np.int64).max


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
        sink: RecordSink,
        known: KnownRecords,
    ) -> None:
        self._objective = objective
        self._shard = shard
        self._runner = runner
        self._sink = sink
        self._known = known
        self._has_known = bool(known)
        self._has_gpu = any(group.context.gpu for group in shard.groups)
        self._next_order: Order | None = None
        self._onward: Onward | None = None
        self._can_run_seasons = len(shard.groups) == 1 and shard.groups[0].cohort.runs_seasons
        self._cost = Cost()
        self._allowance = _FIRST_ALLOWANCE
        self._due: list[tuple[Group, Counts]] = []
        self._seconds = 0.0
        self.evaluation_seconds = 0.0  # since it was last reset; a fused season counts whole
        # Whether the next call of the objective is likely to be slow, as the last one was.
        self._expects_slow = sink.is_keeping and not objective.is_built_in
        self._ends_slice = False
        # Whether every value is a score as it is, and nothing is kept of it.
        self._is_plain = objective.is_direct and not (objective.skips_errors or sink.is_keeping)
        # The evaluations that the sink need not hear of: it has heard, or they were looked up.
        self._counted = sum(map(_evaluations, shard.groups)) if sink.is_keeping else 0

    def begin(self, order: Order) -> None:
        """Take on an order. Its migrants are admitted when work begins."""
        self._next_order = order

    def work(self, seconds: float, limits: Counts | None = None) -> Report:
        """Work for about ``seconds``, and at least one step. No island passes its limit."""
        with self._shard.device:
            self._admit()
            return self._work(seconds, limits)

    @property
    def runs_seasons(self) -> bool:
        """Whether whole seasons can be run at once, with no look at single evaluations."""
        return self._can_run_seasons and not (self._needs_records or self._has_known)

    @property
    def _needs_records(self) -> bool:
        return self._expects_slow or self._sink.room > 0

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
            self._onward = order.onward
            self._due = list(zip(self._shard.groups, self._shard.goals))  # noqa: B905 (for speed)
            self._seconds = 0.0

    def _work(self, seconds: float, limits: Counts | None) -> Report:
        began = now = perf_counter()
        deadline = began + seconds
        due = self._due
        if limits is not None:
            due = [(group, np.minimum(goals, limits[group.rows])) for group, goals in due]
            due = [
                (group, goals) for group, goals in due if (group.cohort.evaluations() < goals).any()
            ]
        self._ends_slice = False
        while due:
            # Cohorts take turns, so that a run cut short has advanced them all.
            group, goals = turn = due.pop(0)
            due.append(turn)
            step = self._look_up_or_evaluate if self._has_known else self._evaluate
            if step(group, goals, now, deadline):
                due.pop()
            if (now := perf_counter()) >= deadline or self._ends_slice:
                break
        if self._onward and not self._due:
            self._go_onward(self._onward, self._seconds + now - began, deadline)
        report = self._shard.report(not self._due, 0.0)
        if self._has_gpu:  # launches return at once, and the report has waited for them
            self.evaluation_seconds += perf_counter() - now
        report.seconds = self._seconds = self._seconds + perf_counter() - began
        if self._sink.is_keeping:
            self._sink.count(report.evaluations - self._counted)
            self._counted = report.evaluations
        return report

    def _go_onward(self, onward: Onward, season_seconds: float, deadline: float) -> None:
        """Run the further seasons that fit in one call, at the pace of the last."""
        self._onward = None
        began = perf_counter()
        fitting = min(_CALL_SECONDS, deadline - began) / max(season_seconds, 1e-6)
        count = int(min(len(onward.seasons), max(fitting, 0)))
        is_pace_known = len(self._shard.trace.best) >= onward.length
        if count and is_pace_known and self.runs_seasons:
            self._shard.go_onward(onward, count)
            self._raise_if_compiled_code_did(self._shard.groups[0].context)
            self.evaluation_seconds += perf_counter() - began

    def _look_up_or_evaluate(
        self, group: Group, goals: Counts, now: float, deadline: float
    ) -> bool:
        """As :meth:`_evaluate`, while some points are known."""
        numbers = [self._known.next_number(island) for island in group.context.ids.tolist()]
        known_at = np.array([_NO_NUMBER if number is None else number for number in numbers])
        if not (known_at < goals).any():
            return self._evaluate(group, goals, now, deadline)
        self._catch_up(group, goals, known_at, now, deadline)
        self._has_known = bool(self._known)
        return False

    def _catch_up(
        self, group: Group, goals: Counts, known_at: Counts, now: float, deadline: float
    ) -> None:
        """Look up the points that are due and known, or else evaluate up to the next such."""
        is_known = known_at <= group.cohort.evaluations()
        if not (is_known & (known_at < goals)).any():
            self._evaluate(group, np.minimum(goals, known_at), now, deadline)
            return
        points, counts = group.cohort.ask(np.where(is_known, goals, 0))
        tasks = self._shard.tasks(group, _on_host(points), counts)
        found = {}
        for place, task in zip(np.flatnonzero(counts).tolist(), tasks, strict=True):
            self._known.drop_mismatches(task)
            found[place] = self._known.take(task)
            self._counted += len(found[place])
        self._shard.tell_records(group, found)

    def _evaluate(self, group: Group, goals: Counts, now: float, deadline: float) -> bool:
        """Make some evaluations, and say if the goals are met."""
        needs_records = self._needs_records
        if group.cohort.fused and not needs_records:
            return self._advance_fused(group, goals, now)
        is_one_batch = len(goals) == 1 or not self._objective.batch
        if self._is_plain and is_one_batch and not group.context.gpu:
            return self._evaluate_plainly(group, goals, deadline, now + _TURN_SECONDS)
        points, counts = group.cohort.ask(goals)
        if not len(points):
            return True
        runner = self._runner(group.context.gpu)
        if group.context.gpu and is_device_array(points):
            if runner.stays_on_device and not needs_records:
                group.cohort.tell(runner.on_device(points), counts, self._shard.trace)
                self.evaluation_seconds += (seconds := perf_counter() - now)
                self._note_pace(len(points), seconds)
                return False
            points = _on_host(points)
        if self._sink.is_keeping:
            self._evaluate_and_keep(group, runner, points, counts, deadline)
            return False
        outcomes = Outcomes()
        began = perf_counter()
        try:
            runner.evaluate(points, [*filter(None, counts.tolist())], deadline, outcomes)
        finally:
            self.evaluation_seconds += perf_counter() - began
            self._shard.tell(group, counts, outcomes)
        return False

    def _evaluate_plainly(self, group: Group, goals: Counts, deadline: float, until: float) -> bool:
        """Batch after batch with the fewest calls, since a line search's batch is one point."""
        cohort, call, trace = group.cohort, self._runner(None).call, self._shard.trace
        outcomes, now, until = Outcomes(), -np.inf, min(until, deadline)
        while now < until:
            points, counts = cohort.ask(goals)
            if not len(points):
                return True
            outcomes.values = []
            began = perf_counter()
            try:
                call(points, deadline, outcomes)
            finally:
                now = perf_counter()
                self.evaluation_seconds += now - began
                cohort.tell(np.array(outcomes.values, np.float64), counts, trace)
        return False

    def _evaluate_and_keep(
        self, group: Group, runner: Runner, points: Points, counts: Counts, deadline: float
    ) -> None:
        sizes = [*filter(None, counts.tolist())]
        is_batch = self._objective.batch
        if self._expects_slow and self._sink.is_durable:
            # Announce one call, so that a kill during it is counted.
            if not group.context.gpu or not is_batch:
                sizes = sizes[:1] if is_batch else [1]
            points = points[: sum(sizes)]
            self._sink.append([], started=len(points))
            self._counted += len(points)
        outcomes = Outcomes(is_detailed=True)
        try:
            runner.evaluate(points, sizes, deadline, outcomes)
        finally:
            if done := len(outcomes.values):
                self._keep(group, points, counts, outcomes, min(done, sizes[0]) if is_batch else 1)
            self._shard.tell(group, counts, outcomes)

    def _keep(
        self, group: Group, points: Points, counts: Counts, outcomes: Outcomes, per_call: int
    ) -> None:
        """Send the records to the sink if it wants all, or if they would be a loss."""
        self.evaluation_seconds += (seconds := sum(outcomes.seconds))
        self._cost.add(len(outcomes.seconds), seconds)
        longest_call = max(outcomes.seconds) * per_call
        is_worth_keeping = self._cost.is_worth_keeping(longest_call, per_call)
        self._expects_slow = is_worth_keeping
        self._ends_slice = is_worth_keeping and longest_call >= SLOW_SECONDS
        if is_worth_keeping or self._sink.room > 0:
            self._sink.append(outcomes.records(self._shard.tasks(group, points, counts)))

    def _advance_fused(self, group: Group, goals: Counts, now: float) -> bool:
        cohort, context, _ = group
        is_watched = self._sink.is_keeping and not self._objective.is_built_in
        before = _evaluations(group) if is_watched else 0
        is_met = cohort.advance(goals, self._allowance, self._shard.trace)
        self._raise_if_compiled_code_did(context)
        self.evaluation_seconds += (seconds := perf_counter() - now)
        if is_watched:
            self._note_pace(_evaluations(group) - before, seconds)
        if not (is_met or context.gpu):  # a GPU's cohort keeps its own pace
            rate = self._allowance / seconds
            self._allowance = max(1, int(min(rate * _CALL_SECONDS, 16 * self._allowance)))
        return is_met

    def _note_pace(self, points: int, seconds: float) -> None:
        """Points that have become costly are evaluated one call at a time, and leave records."""
        self._expects_slow = self._sink.is_keeping and seconds >= COSTLY_SECONDS * points > 0

    def _raise_if_compiled_code_did(self, context: CohortContext) -> None:
        """If the user's Numba function raised at a point, call it there again, from Python."""
        if not context.compiled or self._objective.problem or not context.compiled.data[0]:
            return
        point = context.compiled.data[1 : 1 + context.box.dim]
        points = point[None].astype(self._objective.box.dtype)
        Runner(self._objective).evaluate(points, [1], np.inf, Outcomes(is_detailed=True))
        raise RuntimeError(f"the objective raised at x = {point.tolist()}, but not a second time")


def _evaluations(group: Group) -> int:
    return int(group.cohort.evaluations().sum())


def _on_host(points: Any) -> Points:
    return Gpu.download(points) if is_device_array(points) else points


def warm_up(objective: Objective, setup: Setup) -> None:
    """Compile the CPU kernels of a run, or load them from disk, without calling the objective."""
    specs = [spec for spec in setup.specs if not spec.cuda]
    if not specs:
        return
    small = tuple(dataclasses.replace(s, size=s.method.warm_up_size(s.size)) for s in specs)
    setup = dataclasses.replace(
        setup, specs=small, n_islands=len(small), enumerates=False, is_noisy=False
    )
    objective = dataclasses.replace(objective, guesses=objective.guesses[:0])
    rows = np.arange(len(small))
    shard = Shard(objective, setup, list(map(Island, rows.tolist())), rows)
    nobody = np.full((len(rows), 2), -1)
    shard.begin(Order(0 * rows, range(0), 0, nobody, shard.report(True, 0.0).migrants))
    for (cohort, context, own), goals in zip(shard.groups, shard.goals, strict=True):
        if cohort.fused:
            cohort.advance(goals, 1, shard.trace)
        if cohort.runs_seasons:
            no_routes = np.empty((0, 0, 2, 1), np.int64)
            cohort.run_seasons(Seasons(0, 0, no_routes, np.nan), shard.trace)
        if not (cohort.fused and objective.is_built_in):
            for batches in range(2):  # with made-up values, since these islands are thrown away
                points, counts = cohort.ask(
                    np.full(len(own), (1 + batches) * context.size + batches)
                )
                cohort.tell(np.zeros(len(points)), counts, shard.trace)
        cohort.export()  # a state that cannot be stored is refused now, not at the end
    if objective.problem:
        objective.problem(objective.box.lower[None][:0])
