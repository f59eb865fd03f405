"""A group of islands on one worker, with what it takes to bring them back."""

import dataclasses
import itertools
from concurrent.futures import Future
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.legs import Island, Order, Report, Rows
from islands.runtime.team import Worker

# Workers report at least this often, or after one evaluation if that takes longer. This is what
# makes a long season visible and interruptible; no worker waits for another at these reports.
STRETCH_SECONDS = 0.25

_numbers = itertools.count()


class Unit:
    """The islands as of the last snapshot, and the orders since, migrants included.

    A season is a pure function of those, so any worker that is given them gets to the same bits.
    """

    def __init__(self, islands: list[Island], rows: Rows, on_gpu: bool) -> None:
        self.number, self.rows, self.on_gpu = next(_numbers), rows, on_gpu
        self.worker: Worker | None = None
        self.helpers: list[Worker] = []
        self.report: Report | None = None  # the latest that is not from a replay
        self.answer: Future[Any] | None = None
        self.asked_at = 0.0
        self._seconds = 0.0  # that the worker had spent on the latest order, at its last answer
        self._loaded = False
        self.rebase(islands)

    def rebase(self, islands: list[Island]) -> None:
        """The worker's islands now equal ``islands``, so earlier orders can be forgotten."""
        self.islands, self.exported = islands, None
        self._log: list[Order] = []
        self._begun, self._finished = 0, True
        self._owed = 0  # the evaluations that were reported before a loss
        self._reached = self._base = sum(
            0 if i.state is None else int(i.state["evaluations"][0]) for i in islands
        )

    def add(self, order: Order, keep_log: bool) -> None:
        """Take on a new order."""
        if not keep_log:
            self._log, self._begun = [], 0
        self._log.append(order)
        if self.report:
            self.report = dataclasses.replace(
                self.report, trace=np.empty(0), seconds=0.0, finished=False
            )

    @property
    def is_current(self) -> bool:
        """Whether the worker has caught up with the latest order."""
        return self._loaded and self._begun == len(self._log)

    @property
    def is_idle(self) -> bool:
        """Whether it has carried out all orders."""
        return self.is_current and self._finished and self.answer is None

    @property
    def is_absent(self) -> bool:
        """Whether it is being recovered."""
        return not self._loaded or self._reached < self._owed

    @property
    def evaluations(self) -> int:
        """As far as it is known to have got."""
        return self._reached

    def next_call(self, seconds: float, exporting: bool, guarded: bool) -> tuple[Any, ...] | None:
        """What to ask the worker next. With no ``seconds`` left, only a replay goes on."""
        if not self._loaded:
            addresses = [helper.address for helper in self.helpers]
            return "load", self.number, self.islands, self.rows, addresses, guarded
        if self._begun < len(self._log):
            order = self._log[self._begun] if self._finished else None
            self._begun += self._finished
            self._seconds = 0.0 if order else self._seconds
            is_replay = self._begun < len(self._log)
            return "work", self.number, STRETCH_SECONDS if is_replay else seconds, order
        if not self._finished and self._reached < self._owed:
            return "work", self.number, STRETCH_SECONDS, None
        if not self._finished and seconds > 0 and not exporting:
            return "work", self.number, seconds, None
        return ("export", self.number) if exporting and self.exported is None else None

    def asked(self, answer: Future[Any]) -> None:
        """A call is on its way."""
        self.answer, self.asked_at = answer, perf_counter()

    def take(self, value: Any) -> None:
        """Take the answer to the last call."""
        assert self.worker is not None
        self.answer = None
        report, self.exported = value if isinstance(value, tuple) else (value, None)
        reached = sum(report.counts[:, 0].tolist())
        if self._loaded and self._begun and self.exported is None:
            made = (reached - self._reached) / (1 + len(self.helpers))
            self.worker.speed.add(made, report.seconds - self._seconds)
            self._seconds, self._finished = report.seconds, report.finished
        if not self._loaded:
            self._base = reached
        self._loaded, self._reached = True, reached
        if self.is_current and reached >= self._owed:
            self.report = (
                report
                if self._log
                else dataclasses.replace(report, trace=np.empty(0), finished=True)
            )

    def orphan(self) -> int:
        """The worker is gone. Return the number of evaluations that are known to be lost."""
        lost, self._owed = self._reached - self._base, max(self._owed, self._reached)
        self.worker, self.helpers, self.answer, self.exported = None, [], None, None
        self._loaded, self._begun, self._finished, self._reached = False, 0, True, self._base
        return lost
