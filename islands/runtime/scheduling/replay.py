"""A shard as the coordinator sees it: its worker, and what it takes to bring it back."""

import dataclasses
import itertools
from concurrent.futures import Future
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.messages import Island, Order, Report, Rows
from islands.archipelago.setup import Setup
from islands.evaluation.known import Known
from islands.methods.base import Counts
from islands.runtime.scheduling.pool import Worker
from islands.runtime.worker.state import TimeSlice, WorkerState

# Workers report at least this often, or after one evaluation if that takes longer. This is what
# makes a long season visible and interruptible; no worker waits for another at these reports.
SLICE_SECONDS = 0.25

_numbers = itertools.count()


class ShardLog:
    """The shard's islands as of the last snapshot, and its orders since, migrants included.

    A season is a pure function of those, so any worker that is given them gets to the same bits.
    """

    def __init__(
        self, setup: Setup, islands: list[Island], rows: Rows, on_gpu: bool, may_be_lost: bool
    ) -> None:
        self.rows = rows
        self.on_gpu = on_gpu
        self.worker: Worker | None = None
        self.report: Report | None = None  # the latest, which a replay does not take back
        self.call: Future[Any] | None = None  # the one that the worker has in hand
        self.called_at = 0.0
        self._setup = setup
        self._may_be_lost = may_be_lost  # else only the last order is kept
        self._number = next(_numbers)
        self._is_loaded = False
        self._order_seconds = 0.0  # that the worker had spent on its order, at its last answer
        self.rebase(islands)

    def rebase(self, islands: list[Island]) -> None:
        """The worker's islands now equal ``islands``, so earlier orders can be forgotten."""
        self.islands = islands
        self.exported: list[Island] | None = None
        self._orders: list[Order] = []
        self._begun = 0  # the orders that the worker has been given
        self._is_finished = True  # the last of those
        self._reached = sum(island.evaluations for island in islands)  # by the present worker
        self._unkept = 0  # the evaluations of that worker that were not journalled

    def add(self, order: Order) -> None:
        """Take on a new order."""
        if not self._may_be_lost:
            self._orders, self._begun = [], 0
        self._orders.append(order)
        if report := self.report:
            self.report = report = report.copy()
            report.trace, report.seconds, report.finished = np.empty(0), 0.0, False

    @property
    def is_current(self) -> bool:
        """Whether the worker has been given the latest order."""
        return self._is_loaded and self._begun == len(self._orders)

    @property
    def is_idle(self) -> bool:
        """Whether it has carried out all orders."""
        return self.is_current and self._is_finished and self.call is None

    @property
    def is_absent(self) -> bool:
        """Whether it is being recovered."""
        return not self._is_loaded or self._reached < self.evaluations

    @property
    def evaluations(self) -> int:
        """As far as it has ever been reported to have got."""
        return self.report.evaluations if self.report else 0

    def call_worker(
        self, seconds: float, is_pausing: bool, known: Known, keeps_all: bool
    ) -> Future[Any] | None:
        """Make the next call, if one is due. With no ``seconds`` left, only a replay goes on."""
        worker, number = self.worker, self._number
        assert worker is not None
        call: Future[Any]
        is_behind = not self.is_current or self.is_absent
        if not self._is_loaded:
            own = known.of([island.id for island in self.islands])
            call = worker.submit(
                WorkerState.load, number, self._setup, self.islands, self.rows, own
            )
        elif is_behind or not (self._is_finished or is_pausing or seconds <= 0):
            order = None
            if self._is_finished:
                order = self._orders[self._begun]
                self._begun += 1
                self._order_seconds = 0.0
            if not self.is_current or self.is_absent:
                seconds = SLICE_SECONDS
            # A replay for a snapshot goes no further than before: the next point may be deadly.
            limits = self._reported_counts() if is_pausing and self.is_current else None
            call = worker.submit(WorkerState.work, number, seconds, order, limits, keeps_all)
        elif is_pausing and self.exported is None:
            call = worker.submit(WorkerState.export, number)
        else:
            return None
        self.call = call
        self.called_at = perf_counter()
        return call

    def _reported_counts(self) -> Counts:
        if self.report:
            return self.report.counts[:, 0]
        return np.array([island.evaluations for island in self.islands])

    def take(self, answer: Report | TimeSlice | tuple[Report, list[Island]]) -> None:
        """Take the answer to the last call."""
        assert self.worker is not None
        self.call = None
        if isinstance(answer, Report):
            report = answer
            self._is_loaded = True
        elif isinstance(answer, TimeSlice):
            report = answer.report
            seconds = report.seconds - self._order_seconds
            self.worker.speed.add(report.evaluations - self._reached, seconds)
            self._order_seconds = report.seconds
            self._is_finished = report.finished
            self._unkept += answer.started - len(answer.kept or ())
        else:
            report, self.exported = answer
        self._reached = report.evaluations
        if self.is_current and not self.is_absent:
            if not self._orders:
                report = dataclasses.replace(report, trace=np.empty(0), finished=True)
            self.report = report
        elif self.report is None:  # else the others' reports would wait for this one's first slice
            self.report = dataclasses.replace(report, trace=np.empty(0), finished=False)

    def orphan(self) -> int:
        """The worker is gone. Return the number of evaluations that are known to be lost."""
        lost = self._unkept
        self.worker = self.call = self.exported = None
        self._is_loaded = False
        self._begun = self._reached = self._unkept = 0
        self._is_finished = True
        return lost
