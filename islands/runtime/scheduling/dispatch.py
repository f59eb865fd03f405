"""The evaluator over a pool: each task goes to whichever worker is free."""

import math
import queue
from collections import Counter, deque
from concurrent.futures import Future
from time import perf_counter
from typing import Any, NamedTuple

from typing_extensions import override

from islands.archipelago.executor import StrandedError
from islands.evaluation.evaluations import Proposals
from islands.evaluation.evaluator import Evaluator, Reply
from islands.runtime.scheduling.pool import CHECK_SECONDS, LossCause, Pool, Worker, next_answer
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.worker.state import WorkerState

#: Work that has been lost this often is suspected of ending its worker.
SUSPECT_AFTER = 2


class _Running(NamedTuple):
    task: Proposals
    call: Future[Any]
    since: float


class PoolEvaluator(Evaluator):
    """``timeout`` is ``eval_timeout``.

    Only a pool of local processes can end an evaluation, or tell a crash from the loss of a worker.
    Any other pool's workers pass their tasks on to such a process, when there is need.
    """

    takes_whole_batches = False

    def __init__(self, pool: Pool, timeout: float | None, on_gpu: bool = False) -> None:
        self._pool = pool
        self._timeout = timeout
        self._on_gpu = on_gpu
        self._running: dict[Worker, _Running] = {}  # the oldest first
        self._idle: deque[Worker] = deque()
        self._version = -1  # of the pool, when `_idle` was filled
        self._answers: queue.SimpleQueue[tuple[Worker, Future[Any]]] = queue.SimpleQueue()
        self._losses: Counter[tuple[int, int]] = Counter()  # by a task's first id
        self._next_check = 0.0
        self.is_remote = False
        #: Whether the objective must be kept from ending its worker.
        self.must_isolate = timeout is not None

    @property
    @override
    def workers(self) -> int:
        return len(self._pool.workers)

    @property
    @override
    def free(self) -> int:
        if self._version != self._pool.version:
            self._version = self._pool.version
            self.is_remote = self._pool.has_remote_workers
            fit = (w for w in self._pool.workers if w.has_gpu or not self._on_gpu)
            self._idle = deque(w for w in fit if w not in self._running and not w.lost)
        return len(self._idle)

    def busy_workers(self) -> list[Worker]:
        """Those with a task in hand."""
        return list(self._running)

    @override
    def start(self, task: Proposals) -> None:
        worker = self._idle.popleft()
        is_suspect = self._losses[task.first_id] >= SUSPECT_AFTER
        isolate = (self.must_isolate or is_suspect) and not (self._pool.isolates or worker.has_gpu)
        call = worker.submit(WorkerState.evaluate, task, isolate)
        self._running[worker] = _Running(task, call, perf_counter())
        call.add_done_callback(lambda done: self._answers.put((worker, done)))

    @override
    def collect(self, until: float) -> list[Reply]:
        """It also returns, with nothing, to let new workers be used."""
        replies = []
        wait = max(0.0, min(until, self._next_check) - perf_counter())
        answer = next_answer(self._answers, wait)
        while answer:
            worker, call = answer
            if worker in self._running and self._running[worker].call is call:
                replies.append(self._reply(worker))
            answer = None if self._answers.empty() else self._answers.get()
        if (now := perf_counter()) >= self._next_check:
            replies += self._check(now)
        return replies

    def _reply(self, worker: Worker) -> Reply:
        task, call, _ = self._running[worker]
        error = call.exception()
        if isinstance(error, ConnectionLostError):
            self._pool.dismiss(worker)
            self._next_check = 0.0
            return self._lose(worker)
        del self._running[worker]
        if not (worker.lost or worker.is_leaving):
            self._idle.append(worker)
        if error:
            return Reply(task, error=error)
        done, mishap = call.result()
        self.must_isolate |= mishap is not None
        return Reply(task, done, mishap)

    def _lose(self, worker: Worker) -> Reply:
        task, _, since = self._running.pop(worker)
        if mishap := self._pool.mishap(worker, task, perf_counter() - since):
            self.must_isolate = True
            return Reply(task, mishap=mishap)
        self._losses[task.first_id] += 1
        assert self._pool.elastic is not None
        if self._losses[task.first_id] > self._pool.elastic.max_retries:
            return Reply(task, error=StrandedError("retries"))
        return Reply(task)

    def _check(self, now: float) -> list[Reply]:
        """End evaluations that overrun, and notice workers that have come and gone."""
        is_short = len(self._pool.workers) < self._pool.incidents.workers  # a process is forking
        self._next_check = now + (CHECK_SECONDS / 20 if is_short else CHECK_SECONDS)
        pool, elastic = self._pool, self._pool.elastic
        if elastic is None:
            return []
        allowed, cause = elastic.worker_timeout or math.inf, LossCause.UNANSWERED
        if pool.isolates and self._timeout:
            allowed, cause = self._timeout, LossCause.TIMEOUT
        for worker, (_, call, since) in self._running.items():
            if now - since <= allowed:
                self._next_check = min(self._next_check, since + allowed)
                break
            if not call.done():
                pool.dismiss(worker, cause)
        pool.refresh()
        pool.require_workers(bool(self._running or self.free), now)
        lost = [w for w, running in self._running.items() if w.lost and not running.call.done()]
        return list(map(self._lose, lost))
