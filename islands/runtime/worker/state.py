"""The calls that a worker answers, be it a thread, a process or an actor.

A worker that only evaluates never imports the methods or Numba, which keeps it small and quick to
start. So the modules for islands are imported where they are first needed.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from islands.evaluation.evaluations import Evaluations, Proposals
from islands.evaluation.evaluator import Evaluator, Mishap
from islands.evaluation.known import Known
from islands.evaluation.runner import Runner
from islands.evaluation.sink import Quota, Sink
from islands.kernels.cuda.gpu import Gpu
from islands.problems.objective import Objective
from islands.runtime.worker.randomness import reseed

if TYPE_CHECKING:
    from islands.archipelago.messages import Island, Order, Report, Rows
    from islands.archipelago.setup import Setup
    from islands.methods.base import Counts
    from islands.runtime.worker.in_place import InPlace

#: Opens an evaluator with one process of its own, which can be ended and may crash.
Isolation = Callable[[], contextlib.AbstractContextManager[Evaluator]]


class TimeSlice(NamedTuple):
    """What a worker did for a shard in one call."""

    report: Report
    kept: Evaluations | None  # those that belong in the journal
    started: int  # evaluations, without those that were looked up
    evaluation_seconds: float


class _Outbox(Sink):
    """Holds what a time slice has to report."""

    is_keeping = True
    is_durable = False

    def __init__(self) -> None:
        self.kept: list[Evaluations] = []
        self.started = 0

    def append(self, done: Evaluations | None, started: int = 0) -> None:
        self.started += started
        if done:
            self.kept.append(done)

    def count(self, started: int) -> None:
        self.started += started


class WorkerState:
    """Evaluates tasks from the queue, or holds shards, each under a number.

    ``gpu`` is the number of the device for GPU islands. ``is_warm`` says that this process has
    loaded the kernels already.
    """

    def __init__(
        self,
        objective: Objective,
        gpu: int | None = None,
        isolation: Isolation | None = None,
        is_warm: bool = False,
    ) -> None:
        self._objective = objective
        self._gpu = None if gpu is None else Gpu.for_worker(gpu)
        self._isolation = isolation
        self._isolated: Evaluator | None = None
        self._runners: dict[Gpu | None, Runner] = {}
        self._shards: dict[int, InPlace] = {}
        self._outbox = _Outbox()
        self._is_warm = is_warm
        self._cleanup = contextlib.ExitStack()

    def runner(self, gpu: Gpu | None = None) -> Runner:
        """What evaluates the points of islands on ``gpu``, or on the CPU."""
        if gpu not in self._runners:
            self._runners[gpu] = Runner(self._objective, gpu)
            self._cleanup.callback(self._runners[gpu].function.close)
        return self._runners[gpu]

    def prepare(self) -> None:
        """Do now what would count against the first evaluation's timeout."""
        if self._isolation:
            self._isolated_evaluator()
        else:
            self.prepare_here()

    def prepare_here(self) -> None:
        """Ready the objective in this process, which is a worker's alone."""
        self.runner().function.prepare()
        if not self._objective.is_built_in:
            reseed(self._objective.is_noisy)

    def evaluate(
        self, task: Proposals, isolate: bool = False
    ) -> tuple[Evaluations | None, Mishap | None]:
        """The evaluations of the first points of ``task``, or why the objective did not return."""
        if not isolate:
            return self.runner(self._gpu).run(task), None
        evaluator = self._isolated_evaluator()
        while not evaluator.free:  # the last point has ended its process
            evaluator.collect(math.inf)
        evaluator.start(task)
        while not (replies := evaluator.collect(math.inf)):
            pass
        if replies[0].error:
            raise replies[0].error
        return replies[0].done, replies[0].mishap

    def warm_up(self, setup: Setup) -> None:
        """Compile or load the kernels, once."""
        from islands.runtime.worker.warm_up import warm_up

        if not self._is_warm:
            warm_up(self._objective, setup)
            self._is_warm = True

    def in_place(
        self,
        setup: Setup,
        islands: list[Island],
        rows: Rows,
        sink: Sink,
        known: Known,
    ) -> InPlace:
        """``islands``, ready to work here."""
        from islands.archipelago.shard import Shard
        from islands.runtime.worker.in_place import InPlace

        shard = Shard(self._objective, setup, islands, rows, self._gpu)
        return InPlace(self._objective, shard, self.runner, sink, known)

    def load(
        self,
        number: int,
        setup: Setup,
        islands: list[Island],
        rows: Rows,
        known: Evaluations | None,
    ) -> Report:
        """Hold a shard. ``known`` are its evaluations since the snapshot."""
        self._shards[number] = self.in_place(setup, islands, rows, self._outbox, Known(known))
        return self._shards[number].report()

    def work(
        self,
        number: int,
        seconds: float,
        order: Order | None,
        limits: Counts | None,
        keeps_all: bool,
    ) -> TimeSlice:
        """Begin ``order``, if given, and work for a while. ``keeps_all`` is for the table."""
        shard, outbox = self._shards[number], self._outbox
        outbox.kept, outbox.started, outbox.quota = [], 0, Quota(keeps_all)
        if order is not None:
            shard.begin(order)
        report = shard.work(seconds, limits)
        evaluating, shard.evaluation_seconds = shard.evaluation_seconds, 0.0
        kept = Evaluations.join(outbox.kept) if outbox.kept else None
        return TimeSlice(report, kept, outbox.started, evaluating)

    def export(self, number: int) -> tuple[Report, list[Island]]:
        """A shard's report, and its islands as plain data."""
        return self._shards[number].export()

    def clear(self) -> None:
        """Let go of all shards."""
        self._shards.clear()

    def close(self) -> None:
        """End the run."""
        self.clear()
        self._cleanup.close()

    def _isolated_evaluator(self) -> Evaluator:
        assert self._isolation is not None
        if self._isolated is None:
            self._isolated = self._cleanup.enter_context(self._isolation())
        return self._isolated
