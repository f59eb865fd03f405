"""The executor for cheap points: each worker holds a shard of islands, and evaluates in place."""

import math
import queue
from concurrent.futures import Future
from time import perf_counter
from typing import Any

import numpy as np
from typing_extensions import override

from islands.archipelago.executor import EventKind, Executor, StrandedError
from islands.archipelago.messages import Island, Order, Report
from islands.archipelago.setup import Setup
from islands.evaluation.cost import Cost
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.runtime.scheduling import assignment, pool, replay
from islands.runtime.scheduling.assignment import Assignment
from islands.runtime.scheduling.dispatch import SUSPECT_AFTER
from islands.runtime.scheduling.pool import LossCause, Pool, Worker
from islands.runtime.scheduling.replay import ShardLog
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.worker.state import TimeSlice, WorkerState

_MOST_LOG_BYTES = 256 * 2**20
_ORDER_BYTES = 300  # apart from its migrants
# Islands are placed anew if that cuts a season's time to this share.
_WORTH_MOVING = 0.85


class ShardedExecutor(Executor):
    """Splits each order over the workers, keeps them busy, and replays what a lost one had.

    ``known`` holds the journalled evaluations since the snapshot. ``can_leave`` says that the
    islands could move to the queue, were the objective to end workers.
    """

    def __init__(
        self,
        workers: Pool,
        setup: Setup,
        sink: Sink,
        known: Known,
        cost: Cost,
        can_leave: bool,
    ) -> None:
        self._can_leave = can_leave
        self._pool = workers
        self.incidents = workers.incidents
        self._setup = setup
        self._sink = sink
        self._known = known
        self._cost = cost
        self._answers: queue.SimpleQueue[tuple[ShardLog, Future[Any]]] = queue.SimpleQueue()
        self._shards: list[ShardLog] = []
        self._ids = np.empty(0, np.int64)
        self._deadline = math.inf
        self._pool_version = workers.version  # when the islands were placed
        self._log_bytes = 0
        self._next_check = 0.0
        self._is_pausing = False
        self._pause_wanted_at: float | None = None
        self._last_work_at = 0.0
        # By a shard's first island: its losses in a row, and how far it got.
        self._strikes: dict[int, tuple[int, int]] = {}
        #: Whether the same work was lost again and again, as if the objective ends its worker.
        self.suspects_objective = False
        self.snapshot_seconds = 0.0

    @property
    @override
    def evaluation_seconds(self) -> float:
        return self._cost.total_seconds

    @override
    def drain(self, until: float) -> bool:
        return self.snapshot(until) is not None

    @override
    def load(self, islands: list[Island]) -> float:
        """Keep the islands where they are, unless the pool has changed or moving them pays."""
        ids = np.array([island.id for island in islands])
        sizes, on_gpu = self._setup.sizes(ids), self._setup.on_gpu(ids)
        self._pool.refresh()
        best = assignment.assign(self._pool.workers, sizes, on_gpu)
        current = [Assignment(shard.worker, shard.rows) for shard in self._shards if shard.worker]
        is_kept = np.array_equal(ids, self._ids) and len(current) == len(self._shards)
        if is_kept and best:
            now, then = (assignment.iteration_seconds(each, sizes) for each in (current, best))
            is_kept = self._pool_version == self._pool.version and then > _WORTH_MOVING * now
        self._is_pausing = False
        self._pause_wanted_at = None
        if is_kept:
            for shard in self._shards:
                shard.rebase([islands[row] for row in shard.rows.tolist()])
        else:
            self._move(islands, best, on_gpu)
        self._ids = ids
        self._log_bytes = 0
        self._pool_version = self._pool.version
        return 0.0

    @override
    def release(self) -> None:
        for worker in dict.fromkeys(shard.worker for shard in self._shards if shard.worker):
            worker.submit(WorkerState.clear)
        self._shards = []
        self._ids = np.empty(0, np.int64)

    @override
    def start(self, order: Order, deadline: float) -> None:
        self._deadline = deadline
        self._log_bytes += _ORDER_BYTES * len(self._shards)
        if order.migrants is not None:
            self._log_bytes += order.migrants.nbytes
        for shard in self._shards:
            if order.concerns is None or order.concerns[shard.rows].any():
                shard.add(order.part(shard.rows))
                self._call(shard)

    @override
    def wait(self, until: float) -> Report | None:
        any_will_do = self._setup.migration.asynchronous
        working = {shard for shard in self._shards if not shard.is_idle}
        while working and not self._is_pausing and (shard := self._receive(until)):
            if shard.is_idle:
                working.discard(shard)
            if (any_will_do and shard.is_idle) or perf_counter() >= until:
                break
        return self.latest()

    @override
    def wants_snapshot(self) -> bool:
        """Whether the pool has changed, or the logs have grown too large."""
        return self._pool_version != self._pool.version or self._log_bytes > _MOST_LOG_BYTES

    def has_orphans(self) -> bool:
        """Whether some islands have no worker."""
        return not all(shard.worker for shard in self._shards)

    @override
    def can_pause(self) -> bool:
        """In asynchronous mode the healthy workers go on while one is frozen.

        So a pause begins only when every worker has answered since the pause was first wanted.
        """
        if not self._setup.migration.asynchronous or self._is_pausing:
            return True
        self._pause_wanted_at = wanted_at = self._pause_wanted_at or perf_counter()
        return all(
            not shard.is_absent and (shard.call is None or shard.called_at > wanted_at)
            for shard in self._shards
        )

    @override
    def snapshot(self, until: float) -> tuple[Report, list[Island]] | None:
        self.pause()
        while any(shard.exported is None for shard in self._shards):
            if not self._receive(until):
                return None
        self.snapshot_seconds = perf_counter() - self._last_work_at
        islands: dict[int, Island] = {}
        for shard in self._shards:
            islands.update(zip(shard.rows.tolist(), shard.exported or [], strict=True))
        report = self.latest()
        assert report is not None
        return report, [islands[row] for row in range(len(islands))]

    def pause(self) -> None:
        """Have the workers export their islands, once their time slices end."""
        if not self._is_pausing:
            self._is_pausing = True
            self._last_work_at = perf_counter()
            for shard in self._shards:
                self._call(shard)

    def workers(self) -> list[pool.Worker]:
        """Those that hold islands."""
        return [shard.worker for shard in self._shards if shard.worker]

    def busy_workers(self) -> list[Worker]:
        """Those with a call in hand."""
        return [shard.worker for shard in self._shards if shard.call and shard.worker]

    def latest(self) -> Report | None:
        """The shards' last reports as one; None until each has given one."""
        shards = self._shards
        reports = [shard.report for shard in shards if shard.report]
        if len(reports) < len(shards):
            return None
        report = Report.merge(reports, [shard.rows for shard in shards]).copy()
        report.finished = all(shard.is_idle for shard in shards)
        if self._setup.migration.asynchronous:
            report.idle, report.absent = np.zeros((2, len(self._ids)), bool)
            for shard in shards:
                report.idle[shard.rows] = shard.is_idle
                report.absent[shard.rows] = shard.is_absent
        return report

    def _move(self, islands: list[Island], assignments: list[Assignment], on_gpu: Any) -> None:
        self.release()
        # Without workers, the islands wait as orphans.
        orphans = [(None, np.flatnonzero(on_gpu == device)) for device in set(on_gpu.tolist())]
        for worker, rows in assignments or orphans:
            own = [islands[row] for row in rows.tolist()]
            shard = ShardLog(
                self._setup, own, rows, bool(on_gpu[rows[0]]), self._pool.elastic is not None
            )
            shard.worker = worker
            self._shards.append(shard)
            self._call(shard)
        if assignments:
            text = f"Placed {len(islands):,} island(s) on {len(assignments):,} worker(s)."
            self._pool.incidents.note(EventKind.PLACEMENT, text)

    def _call(self, shard: ShardLog) -> None:
        """Give the shard's worker its next call, if it is free for one."""
        if shard.worker is None or shard.call is not None:
            return
        seconds = min(replay.SLICE_SECONDS, self._deadline - perf_counter())
        keeps_all = self._sink.quota.is_open
        if call := shard.call_worker(seconds, self._is_pausing, self._known, keeps_all):
            call.add_done_callback(lambda done: self._answers.put((shard, done)))

    def _receive(self, until: float) -> ShardLog | None:
        """The next shard whose worker answers; None at ``until``."""
        while True:
            if (now := perf_counter()) >= self._next_check and self._pool.elastic:
                self._check(now)
            wait = max(0.0, min(until - now, pool.CHECK_SECONDS))
            finished = pool.next_answer(self._answers, wait)
            if finished is None:
                if perf_counter() >= until:
                    return None
                continue
            shard, call = finished
            if call is not shard.call or shard.worker is None:  # of a worker that was given up
                continue
            try:
                answer = call.result()
            except ConnectionLostError:
                self._pool.dismiss(shard.worker)
                self._next_check = 0.0
                continue
            shard.take(answer)
            if isinstance(answer, TimeSlice):
                self._keep(answer)
            self._call(shard)
            return shard

    def _keep(self, done: TimeSlice) -> None:
        self._last_work_at = perf_counter()
        self._cost.add(done.started, done.evaluation_seconds)
        if not done.kept:
            self._sink.count(done.started)
            return
        self._sink.append(done.kept, done.started)
        if self._pool.elastic:
            self._known.add(done.kept)

    def _check(self, now: float) -> None:
        """Notice workers that have come, gone or frozen, and find homes for orphans."""
        elastic = self._pool.elastic
        assert elastic is not None
        self._next_check = now + pool.CHECK_SECONDS
        if elastic.worker_timeout:
            self._dismiss_overdue(now, elastic.worker_timeout)
        self._pool.refresh()
        for shard in self._shards:
            if shard.worker and shard.worker.lost:
                self._orphan(shard, elastic.max_retries)
        for shard in self._shards:
            if shard.worker is None:
                self._adopt(shard)
        self._pool.require_workers(not self.has_orphans(), now)

    def _dismiss_overdue(self, now: float, timeout: float) -> None:
        for shard in self._shards:
            is_unanswered = shard.call and shard.is_current and not shard.call.done()
            if shard.worker and is_unanswered:
                sharers = sum(other.worker is shard.worker for other in self._shards)
                if now - shard.called_at > timeout * sharers + replay.SLICE_SECONDS:
                    self._pool.dismiss(shard.worker, LossCause.UNANSWERED)

    def _orphan(self, shard: ShardLog, max_retries: int) -> None:
        first, reached = shard.islands[0].id, shard.evaluations
        strikes, furthest = self._strikes.get(first, (0, -1))
        strikes = 1 if reached > furthest else strikes + 1
        self._strikes[first] = strikes, max(reached, furthest)
        lost = shard.orphan()
        incidents = self._pool.incidents
        incidents.replayed += lost
        text = f"Replaying {len(shard.rows):,} island(s); {lost:,} quick evaluations are repeated."
        incidents.note(EventKind.LOSS, text)
        if strikes > max_retries:
            raise StrandedError("retries")
        if strikes >= SUSPECT_AFTER and self._can_leave:
            self.suspects_objective = True
            self.pause()

    def _adopt(self, shard: ShardLog) -> None:
        loads = dict.fromkeys(assignment.fit_for(self._pool.workers, shard.on_gpu), 0)
        for other in self._shards:
            if other.worker in loads:
                loads[other.worker] += len(other.rows)
        if loads:
            shard.worker = min(loads, key=loads.__getitem__)
            self._call(shard)
