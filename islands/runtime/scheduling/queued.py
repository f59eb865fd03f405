"""The executor for costly points: islands stay beside the queue, and workers only evaluate.

An island's own step takes microseconds, and must not wait for an evaluation of minutes on the same
worker. This way the loss of a worker costs its one task, and a snapshot waits for nothing.
"""

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np

from islands.archipelago.executor import Executor, Incidents
from islands.archipelago.messages import Island, Order, Report, UnderWay
from islands.archipelago.setup import Setup
from islands.evaluation import scores
from islands.evaluation.cost import Cost
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.known import KnownRecords
from islands.evaluation.memo import Memo
from islands.evaluation.outcomes import Task
from islands.evaluation.queue import EvaluationQueue
from islands.evaluation.records import Record, RecordSink
from islands.problems.objective import Objective
from islands.runtime.worker.shard import Shard


def needs_queue(objective: Objective, setup: Setup) -> bool:
    """Whether even cheap points must pass it: to be journalled if noisy, or looked up."""
    return objective.is_noisy or _remembers(objective, setup)


def _remembers(objective: Objective, setup: Setup) -> bool:
    may_repeat = objective.is_discrete and not (setup.enumerates or objective.is_noisy)
    return may_repeat and not setup.uses_gpu


class QueuedExecutor(Executor):
    """Each island asks for its next points as soon as it has the records of its last."""

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        evaluator: Evaluator,
        sink: RecordSink,
        known: KnownRecords,
        incidents: Incidents,
        cost: Cost,
    ) -> None:
        self._objective = objective.without_code()
        self.memo = Memo(objective.for_memo()) if _remembers(objective, setup) else None
        self._setup = setup
        self._evaluator = evaluator
        self._sink = sink
        self._known = known
        self._cost = cost
        self.incidents = incidents
        self._ids: list[int] = []
        self._season = math.inf  # of the last order
        self._waited = 0.0  # for evaluations, during this order
        #: While this says so, no evaluation is started, and `wait` returns once none is running.
        self.should_pause: Callable[[], bool] = lambda: False
        #: Gives a good point that no island has proposed, as (score, *point), if there is one.
        self.next_newcomer: Callable[[], list[float] | None] = lambda: None

    @property
    def evaluation_seconds(self) -> float:
        """See :class:`Executor`."""
        return self._cost.total_seconds

    def place(self, islands: list[Island]) -> float:
        """See :class:`Executor`. Evaluations under way go on, if the islands are the same."""
        ids = [island.id for island in islands]
        if ids != self._ids:
            self._ids = ids
            self._shard = Shard(self._objective, self._setup, islands, np.arange(len(ids)))
            self.queue = self._new_queue(self._sink, self._known, self.memo)
            self._places = {  # by an island's id: its group, and its place in that
                island: (number, place)
                for number, group in enumerate(self._shard.groups)
                for place, island in enumerate(group.context.ids.tolist())
            }
            self._is_waiting = [np.zeros(len(group.rows), bool) for group in self._shard.groups]
            self._shard.report(True, 0.0)  # migration replaces the individuals of the last summary
        return 0.0

    def release(self) -> None:
        """The islands have moved elsewhere."""
        self._ids = []
        del self._shard

    def start(self, order: Order, deadline: float) -> None:
        """See :class:`Executor`."""
        self._shard.begin(order)
        if order.season > self._season and not self.queue and (newcomer := self.next_newcomer()):
            self._shard.welcome(np.array(newcomer))
        self._season = order.season
        self._waited = 0.0
        for number in range(len(self._shard.groups)):
            self._ask(number)
        if perf_counter() < deadline and not self.should_pause():
            self.queue.dispatch()

    def wait(self, until: float) -> Report:
        """See :class:`Executor`."""
        try:
            self._work(until)
        finally:
            self.queue.save()
        return self.latest()

    def drain(self, until: float) -> bool:
        """See :class:`Executor`."""
        is_late = False
        while self.queue.running and not is_late:
            try:
                is_late = self._collect(until) >= until
            finally:
                self.queue.save()
        return not self.queue.running

    def snapshot(self, until: float) -> tuple[Report, list[Island]] | None:
        """See :class:`Executor`. It waits for evaluations only if the islands are to change."""
        per_worker = self._setup.islands_per_worker
        will_resize = per_worker and per_worker * self.incidents.workers != len(self._ids)
        if will_resize and not self.drain(until):
            return None
        began = perf_counter()
        taken = self.latest(), self._shard.export()
        self.snapshot_seconds = perf_counter() - began
        return taken

    def evaluate(self, task: Task) -> Record:
        """See :class:`Executor`."""
        queue = self._new_queue(RecordSink(), KnownRecords(), None)
        queue.put(task)
        while not (taken := queue.take(only_complete=True)):
            queue.dispatch()
            queue.collect(math.inf)
        return taken[task.island][0]

    def latest(self) -> Report:
        """See :class:`Executor`."""
        self._tell(only_complete=False)
        self.incidents.replayed += self.queue.replayed
        self.queue.replayed = 0
        report = self._shard.report(not self.queue, self._waited)
        early = self.queue.finished_early()
        unevaluated = sum(not record.was_evaluated for record in early)
        best = scores.best_of(self._objective, early)
        report.under_way = UnderWay(
            self.queue.running, len(early), unevaluated, best, self.queue.running_seconds
        )
        if self._setup.migration.asynchronous:
            report.idle = np.zeros(len(self._ids), bool)
            for group, is_waiting in zip(self._shard.groups, self._is_waiting, strict=True):
                report.idle[group.rows] = ~is_waiting
        return report

    def _work(self, until: float) -> None:
        any_will_do = self._setup.migration.asynchronous
        is_late = False
        while True:
            has_new_idle = self._tell(only_complete=True)
            if not self.queue or is_late or (any_will_do and has_new_idle):
                return
            if not self.should_pause():
                self.queue.dispatch()
            elif self.queue.running:
                self.queue.save()
            else:
                return
            is_late = self._collect(until) >= until

    def _new_queue(
        self, sink: RecordSink, known: KnownRecords, memo: Memo | None
    ) -> EvaluationQueue:
        sizes = len(self._ids), self._setup.places
        return EvaluationQueue(
            self._objective, self._evaluator, sink, known, self._cost, *sizes, memo
        )

    def _collect(self, until: float) -> float:
        """Return the time afterwards."""
        began = perf_counter()
        self.queue.collect(until)
        now = perf_counter()
        self._waited += now - began
        return now

    def _ask(self, number: int) -> None:
        """Queue the next points of those islands of a group that wait for none."""
        group, is_waiting = self._shard.groups[number], self._is_waiting[number]
        goals = self._shard.goals[number]
        while (~is_waiting & (group.cohort.evaluations() < goals)).any():
            points, counts = group.cohort.ask(np.where(is_waiting, 0, goals))
            is_waiting |= counts > 0
            for task in self._shard.tasks(group, points, counts):
                self.queue.put(task)

    def _tell(self, only_complete: bool) -> bool:
        """Give islands their records, and say if one of them has met its goal."""
        has_new_idle = False
        while taken := self.queue.take(only_complete):
            by_group: dict[int, dict[int, list[Record]]] = {}
            for island, records in taken.items():
                number, place = self._places[island]
                by_group.setdefault(number, {})[place] = records
                self._is_waiting[number][place] = island in self.queue
            for number, own in by_group.items():
                self._shard.tell_records(self._shard.groups[number], own)
                self._ask(number)
            has_new_idle |= any(island not in self.queue for island in taken)
        return has_new_idle
