"""The executor over a pool. By measured cost, it queues points or leaves islands on the workers.

The choice changes no bit of the result. It is made anew at each snapshot.
"""

import functools
import math
from concurrent import futures
from time import perf_counter

from typing_extensions import override

from islands.archipelago.executor import EventKind, Executor
from islands.archipelago.messages import Island, Order, Report
from islands.archipelago.setup import Setup
from islands.archipelago.state import is_uncounted
from islands.evaluation.cost import COSTLY_SECONDS, SLOW_SECONDS, Cost
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.problems.objective import Objective
from islands.runtime.scheduling.dispatch import PoolEvaluator
from islands.runtime.scheduling.pool import CHECK_SECONDS, Pool, Worker
from islands.runtime.scheduling.queued import needs_queue
from islands.runtime.scheduling.sharded import ShardedExecutor
from islands.runtime.scheduling.streamed import executor_on_queue
from islands.runtime.worker.state import WorkerState

#: Snapshots that bound a recovery come at least this far apart.
SNAPSHOT_SECONDS = 2.0
_SNAPSHOT_SHARE = 0.02  # of the run, at most
# Points leave the queue at this share of the cost that puts them on it, so that they do not flit.
_HYSTERESIS = 0.5
# Nor do they leave it before this many have been timed, or while one has been running for longer.
_LEAST_TIMED = 16
_QUICK_SECONDS = 5 * SLOW_SECONDS
_WORTH_A_MACHINE = 0.1  # seconds a point


def may_queue(objective: Objective, setup: Setup) -> bool:
    """Whether a run starts on the queue: built-in problems and GPU islands have no need to."""
    return bool(setup.asynchrony) or not (objective.is_built_in or setup.uses_gpu)


class AdaptiveExecutor(Executor):
    """``objective`` needs no code; ``uses_queue`` is :func:`may_queue`."""

    def __init__(
        self,
        objective: Objective,
        setup: Setup,
        pool: Pool,
        sink: Sink,
        known: Known,
        uses_queue: bool,
    ) -> None:
        self.incidents = pool.incidents
        self._setup = setup
        self._pool = pool
        self._known = known
        self._uses_queue = uses_queue
        self._cost = Cost()
        self._evaluator = PoolEvaluator(pool, objective.timeout, not setup.uses_cpu)
        self._queued = executor_on_queue(
            objective, setup, self._evaluator, sink, known, self.incidents, self._cost
        )
        self.memo = self._queued.memo
        self._stays_queued = needs_queue(objective, setup)
        self._queued.should_pause = self._should_move_islands
        self._sharded = ShardedExecutor(pool, setup, sink, known, self._cost, uses_queue)
        self._active: Executor | None = None
        self._n_islands = setup.n_islands
        self._mean_size = float(setup.sizes().mean())
        self._next_snapshot = math.inf
        self._is_warm = False

    @property
    @override
    def evaluation_seconds(self) -> float:
        return self._cost.total_seconds

    @property
    @override
    def duration_spread(self) -> float:
        return self._cost.spread

    @override
    def load(self, islands: list[Island]) -> float:
        before = self._active
        self._n_islands = len(islands)
        if before is None:
            self._active = self._queued if self._uses_queue else self._sharded
        elif self._should_move_islands() and not self._evaluator.busy_workers():
            before.release()
            self._active = self._sharded if before is self._queued else self._queued
        self._known.keep(functools.partial(is_uncounted, islands))
        startup_seconds = self._warm_up() if self._active is self._sharded else 0.0
        self._current.load(islands)
        if self._active is self._queued and before is not self._queued:
            text = f"Queueing the points of {len(islands):,} island(s) for any free worker."
            self.incidents.note(EventKind.PLACEMENT, text)
        if self._pool.elastic:
            pause = max(SNAPSHOT_SECONDS, self.snapshot_seconds / _SNAPSHOT_SHARE)
            self._next_snapshot = perf_counter() + pause
        return startup_seconds

    @override
    def start(self, order: Order, deadline: float) -> None:
        self._current.start(order, deadline)

    @override
    def wait(self, until: float) -> Report | None:
        return self._current.wait(until)

    @override
    def snapshot(self, until: float) -> tuple[Report, list[Island]] | None:
        taken = self._current.snapshot(until)
        self.snapshot_seconds = self._current.snapshot_seconds
        return taken

    @override
    def evaluate(self, point: Proposals) -> Evaluations:
        return self._queued.evaluate(point)

    @override
    def wants_snapshot(self) -> bool:
        is_due = perf_counter() >= self._next_snapshot
        if self._active is self._queued:
            return is_due or (self._should_move_islands() and not self._queued.queue.running)
        if self._sharded.has_orphans() and not self._sharded.suspects_objective:
            return False
        return is_due or self._sharded.wants_snapshot() or self._should_move_islands()

    @override
    def can_pause(self) -> bool:
        return self._active is self._queued or self._is_suspect() or self._sharded.can_pause()

    @override
    def drain(self, until: float) -> bool:
        return self._current.drain(until)

    @override
    def early(self) -> Evaluations | None:
        return self._current.early()

    @override
    def latest(self) -> Report | None:
        return self._current.latest()

    def busy_workers(self) -> list[Worker]:
        """Those with a call in hand."""
        return self._evaluator.busy_workers() + self._sharded.busy_workers()

    def workers_in_use(self) -> list[Worker]:
        """Those with a call in hand, or with islands."""
        return self._evaluator.busy_workers() + self._sharded.workers()

    def is_costly(self) -> bool:
        """Whether the evaluations are so long that more machines would pay."""
        if self._active is not self._queued:
            return False
        seconds = max(self._cost.per_point or 0.0, self._queued.queue.longest_running / 10)
        return seconds >= _WORTH_A_MACHINE

    @property
    def _current(self) -> Executor:
        assert self._active is not None
        return self._active

    def _is_suspect(self) -> bool:
        """Whether the objective has to be kept in processes of its own, which needs the queue."""
        self._evaluator.must_isolate |= self._sharded.suspects_objective
        return self._evaluator.must_isolate

    def _should_move_islands(self) -> bool:
        if self._stays_queued or not self._uses_queue:
            return False
        if self._active is self._sharded:
            return self._is_suspect() or self._costliness() >= 1
        if self._cost.points < _LEAST_TIMED or self._is_suspect():
            return False
        is_cheap = self._costliness() < _HYSTERESIS
        return is_cheap and self._queued.queue.longest_running < _QUICK_SECONDS

    def _costliness(self) -> float:
        """At 1 the queue pays: points are costly, or spare workers can share a slow batch."""
        seconds = self._cost.per_point or 0.0
        has_spare_workers = len(self._pool.workers) > self._n_islands
        shared = has_spare_workers * seconds * self._mean_size / SLOW_SECONDS
        costly = SLOW_SECONDS if self._pool.has_remote_workers else COSTLY_SECONDS
        return max(seconds / costly, shared)

    def _warm_up(self) -> float:
        """Have the workers load their kernels, once, and return the seconds that it took."""
        if self._is_warm:
            return 0.0
        self._is_warm = True
        began = perf_counter()
        self._pool.warm_up_for(self._setup)
        calls = {w: w.submit(WorkerState.warm_up, self._setup) for w in self._pool.workers}
        while pending := [call for w, call in calls.items() if not (call.done() or w.lost)]:
            futures.wait(pending, CHECK_SECONDS)
            self._pool.refresh()
        return perf_counter() - began
