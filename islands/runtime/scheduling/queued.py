"""The executor for costly points: islands stay beside the queue, and workers only evaluate.

An island's own step takes microseconds, and must not wait for an evaluation of minutes on the same
worker. This way the loss of a worker costs its one task, and a snapshot waits for nothing.
"""

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np
from typing_extensions import override

from islands.archipelago.archive import Front
from islands.archipelago.executor import Executor, Incidents
from islands.archipelago.messages import Island, Order, Report, UnderWay
from islands.archipelago.setup import Setup
from islands.archipelago.shard import Shard
from islands.evaluation.cost import Cost
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.evaluation.evaluator import Evaluator
from islands.evaluation.known import Known
from islands.evaluation.memo import Memo
from islands.evaluation.queue import EvaluationQueue
from islands.evaluation.sink import Sink
from islands.problems.objective import Objective


def needs_queue(objective: Objective, setup: Setup) -> bool:
    """Whether even cheap points must pass it: to be looked up, or since no replay gives them."""
    return objective.is_noisy or bool(setup.asynchrony) or setup.remembers(objective)


class QueuedExecutor(Executor):
    """Each island asks for its next points as soon as it has the evaluations of its last."""

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        evaluator: Evaluator,
        sink: Sink,
        known: Known,
        incidents: Incidents,
        cost: Cost,
    ) -> None:
        self._objective = objective.without_code()
        self.memo = Memo(objective.for_memo()) if setup.remembers(objective) else None
        self._setup = setup
        self._evaluator = evaluator
        self._sink = sink
        self._known = known
        self._cost = cost
        self.incidents = incidents
        self._ids: list[int] = []
        self._waited = 0.0  # for evaluations, during this order
        #: While this says so, no evaluation is started, and `wait` returns once none is running.
        self.should_pause: Callable[[], bool] = lambda: False

    @property
    @override
    def evaluation_seconds(self) -> float:
        return self._cost.total_seconds

    @override
    def load(self, islands: list[Island]) -> float:
        """Evaluations under way go on, if the islands are the same."""
        ids = [island.id for island in islands]
        if ids != self._ids:
            self.release()
            self._ids = ids
            self._shard = Shard(self._objective, self._setup, islands, np.arange(len(ids)))
            self.queue = self._new_queue(self._sink, self._known, self.memo)
            self._shard.report(True, 0.0)  # migration replaces the individuals of the last summary
        return 0.0

    @override
    def release(self) -> None:
        if self._ids:
            self._known.add(self.early())
            self._ids = []
            del self._shard

    @override
    def start(self, order: Order, deadline: float) -> None:
        self._shard.begin(order)
        self._waited = 0.0
        self._fill()
        if perf_counter() < deadline and not self.should_pause():
            self.queue.dispatch()

    @override
    def wait(self, until: float) -> Report:
        try:
            self._work(until)
        finally:
            self.queue.save()
        return self.latest()

    @property
    def is_dispatched(self) -> bool:
        """Whether nothing more can be done until the evaluator replies."""
        return self.queue.is_dispatched

    @override
    def drain(self, until: float) -> bool:
        is_late = False
        while self.queue.running and not is_late:
            try:
                is_late = self._collect(until) >= until
            finally:
                self.queue.save()
        return not self.queue.running

    @override
    def snapshot(self, until: float) -> tuple[Report, list[Island]] | None:
        """It waits for evaluations only if the islands are to change."""
        per_worker = self._setup.islands_per_worker
        will_resize = per_worker and per_worker * self.incidents.workers != len(self._ids)
        if will_resize and not self.drain(until):
            return None
        began = perf_counter()
        taken = self.latest(), self._shard.export()
        self.snapshot_seconds = perf_counter() - began
        return taken

    @override
    def evaluate(self, point: Proposals) -> Evaluations:
        found: list[Evaluations] = []
        queue = self._new_queue(Sink(), Known(), None)
        queue.put(point, found.append)
        while not found:
            queue.dispatch()
            queue.collect(math.inf)
        return found[0]

    @override
    def early(self) -> Evaluations | None:
        return self._shard.early()

    @override
    def latest(self) -> Report:
        queue, early = self.queue, self.early()
        self.incidents.replayed += queue.take_wasted()
        report = self._shard.report(not queue.pending, self._waited)
        finished, called = (len(early), int(early.reached_objective().sum())) if early else (0, 0)
        report.under_way = UnderWay(
            queue.running, finished, finished - called, queue.running_seconds
        )
        if early and not self._objective.is_noisy:
            report.front = Front.join(report.front, Front.of(self._objective, early))
        if self._setup.migration.asynchronous:
            report.idle = np.array([island not in queue.pending for island in self._ids])
        return report

    def _work(self, until: float) -> None:
        """With asynchronous migration, this ends as soon as any island has met its goal."""
        least = len(self.queue.pending) if self._setup.migration.asynchronous else 1
        is_late = False
        while len(self.queue.pending) >= max(least, 1) and not is_late:
            if not self.should_pause():
                self.queue.dispatch()
            elif self.queue.running:
                self.queue.save()
            else:
                return
            is_late = self._collect(until) >= until or self._shard.has_only_bugs()

    def _new_queue(self, sink: Sink, known: Known, memo: Memo | None) -> EvaluationQueue:
        sizes = len(self._ids), self._setup.round_size
        return EvaluationQueue(
            self._objective, self._evaluator, sink, known, self._cost, *sizes, memo
        )

    def _collect(self, until: float) -> float:
        """Tell the islands what has finished, and return the time afterwards."""
        began, pending = perf_counter(), len(self.queue.pending)
        self.queue.collect(until)
        now = perf_counter()
        self._waited += now - began
        if len(self.queue.pending) < pending:
            self._fill()
        return now

    def _fill(self) -> None:
        for searcher in self._shard.searchers:
            self.queue.fill(searcher)
