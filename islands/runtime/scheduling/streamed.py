"""The executor of an asynchronous run: each worker that comes free gets a new point."""

from collections import deque
from time import perf_counter
from typing import Any

from typing_extensions import override

from islands.archipelago.archive import Front
from islands.archipelago.asynchronous.stream import Stream
from islands.archipelago.messages import Island, Order, Report, UnderWay
from islands.archipelago.setup import Setup
from islands.evaluation.evaluations import Evaluations, Status
from islands.evaluation.known import Known
from islands.problems.objective import Objective
from islands.runtime.scheduling.queued import QueuedExecutor


def executor_on_queue(objective: Objective, setup: Setup, *others: Any) -> QueuedExecutor:
    """The one that ``setup`` needs, with the arguments of :class:`QueuedExecutor`."""
    return (StreamedExecutor if setup.asynchrony else QueuedExecutor)(objective, setup, *others)


class StreamedExecutor(QueuedExecutor):
    """Every evaluation is journalled, however cheap, since a replay must know their order."""

    @override
    def load(self, islands: list[Island]) -> float:
        """Only the first call matters: the stream adds islands by itself, and they never move."""
        if self._ids:
            return 0.0
        self._ids = [island.id for island in islands]
        self._stream = Stream(self._objective, self._setup, islands)
        self._budget = 0
        if journalled := self._known.all():
            self._replay(journalled)
        self._unsent = deque(self._stream.pending())  # were out when the run was last ended
        self.queue = self._new_queue(self._sink, Known(), self.memo)
        self.queue.keeps = False
        return 0.0

    @override
    def start(self, order: Order, deadline: float) -> None:
        self._budget, self._waited = order.goals.item(), 0.0
        if order.outsiders:
            self._stream.admit(order.outsiders)
        if perf_counter() < deadline:
            self._feed()

    @property
    @override
    def is_dispatched(self) -> bool:
        return not self._wanted() and bool(self._budget)

    @override
    def snapshot(self, until: float) -> tuple[Report, list[Island]]:
        began = perf_counter()
        taken = self.latest(), self._stream.export()
        self.snapshot_seconds = perf_counter() - began
        return taken

    @override
    def early(self) -> None:
        """No evaluation waits for another."""

    @override
    def latest(self) -> Report:
        self.incidents.replayed += self.queue.take_wasted()
        report = self._stream.report()
        report.seconds = self._waited
        report.under_way = UnderWay(self.queue.running, 0, 0, self.queue.running_seconds)
        return report

    @override
    def _work(self, until: float) -> None:
        """This ends with each iteration, so that the stopping rules are checked."""
        stream, each = self._stream, self._setup.per_iteration
        last, is_late = min((stream.told // each + 1) * each, self._budget), False
        while stream.told < last and not is_late:
            self._feed()
            is_due_at_once = stream.told >= last or self._wanted()  # after answers from the memo
            is_late = self._collect(0.0 if is_due_at_once else until) >= until

    @override
    def _fill(self) -> None:
        """Points are drawn only as they are dispatched."""

    def _wanted(self) -> int:
        """How many more points could be started now."""
        stream, sent = self._stream, self._stream.asked - len(self._unsent)
        asynchrony, wanted = self._setup.asynchrony, self._evaluator.free - self.queue.waiting
        if asynchrony and asynchrony.most_pending:
            wanted = min(wanted, asynchrony.most_pending - (sent - stream.told))
        return max(0, min(wanted, self._budget - sent))

    def _feed(self) -> None:
        """A point that the memo knows is answered at once, and its worker waits for the next."""
        for _ in range(self._wanted()):
            self.queue.put(
                self._unsent.popleft() if self._unsent else self._stream.draw(), self._take
            )
            self.queue.tell()
        self.queue.dispatch()

    def _take(self, done: Evaluations) -> None:
        self.queue.keep(self._stream.take(done))

    def _replay(self, journalled: Evaluations) -> None:
        if self.memo:
            self.memo.replay(journalled)
        if strays := self._stream.replay(journalled):
            self.incidents.replayed += int((strays["status"] != Status.REPEATED).sum())
            if front := Front.of(self._objective, strays):
                self._stream.admit(front.evaluations)
