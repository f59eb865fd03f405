"""The one queue: islands put points on it, and any free worker takes the next."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from islands.evaluation.cost import SLOW_SECONDS, Cost
from islands.evaluation.evaluator import Evaluator, Mishap
from islands.evaluation.known import KnownRecords
from islands.evaluation.memo import Memo
from islands.evaluation.outcomes import Outcomes, Task
from islands.evaluation.records import Record, RecordSink, Status
from islands.problems import calls
from islands.problems.objective import Objective

# A process may be killed for reasons that are not its point's, so a point gets this many.
_CRASH_ATTEMPTS = 3
# Cheap points travel together, in tasks of about this length. A worker ends one at SLOW_SECONDS.
_TASK_SECONDS, _REMOTE_TASK_SECONDS = 0.003, SLOW_SECONDS
_ERRORS = {Status.TIMEOUT: TimeoutError, Status.CRASHED: calls.EvaluationCrashError}


@dataclass(slots=True)
class _Request:
    """The points whose records an island waits for."""

    task: Task
    size: int  # of the task, before any record was taken
    missing: int


class EvaluationQueue:
    """An island gets its records in its own order, so the order of completion changes nothing.

    A record reaches ``sink`` before its worker gets another task. So whatever ends the run, each
    worker loses one task at most. Points that have a record in ``known`` are not evaluated,
    and nor are those that ``memo`` has seen.
    """

    def __init__(
        self,
        objective: Objective,
        evaluator: Evaluator,
        sink: RecordSink,
        known: KnownRecords,
        cost: Cost,
        n_islands: int,
        concurrency: int | None,
        memo: Memo | None = None,
    ) -> None:
        self._memo = memo
        if memo:
            memo.begin(known)
        self._concurrency = concurrency
        self._n_islands = n_islands
        self._objective = objective
        self._evaluator = evaluator
        self._sink = sink
        self._known = known
        self._cost = cost
        self._requests: dict[int, _Request] = {}
        self._complete: set[int] = set()  # the islands whose requests miss nothing
        self._waiting: deque[Task] = deque()
        self._started_at: dict[tuple[int, int], float] = {}  # by a task's island and first number
        self._crashes: Counter[tuple[int, int]] = Counter()
        self._unsaved: list[Record] = []
        self.replayed = 0  # evaluations that were started in vain, since this was last reset

    def __contains__(self, island: int) -> bool:
        return island in self._requests

    def __bool__(self) -> bool:
        return bool(self._requests)

    @property
    def is_dispatched(self) -> bool:
        """Whether islands wait for points, all of which are with the evaluator."""
        return bool(self._requests) and not (self._waiting or self._complete)

    @property
    def running(self) -> int:
        """The tasks that workers have in hand."""
        return len(self._started_at)

    @property
    def longest_running(self) -> float:
        """The seconds since the oldest of those was started."""
        now = perf_counter()
        return now - next(iter(self._started_at.values()), now)

    @property
    def running_seconds(self) -> float:
        """The seconds that those have had so far, together."""
        return perf_counter() * self.running - sum(self._started_at.values())

    def put(self, task: Task) -> None:
        """Queue the points of an island that waits for no others."""
        self.replayed += self._known.drop_mismatches(task)
        count = len(task.points)
        missing = count
        if self._known.next_number(task.island) is None and not self._memo:
            self._waiting.append(task)
        else:
            gaps = [self._known.get(task.island, task.first + row) is None for row in range(count)]
            missing = sum(gaps)
            if self._memo:
                self._known.add(repeats := self._memo.claim(task, gaps))
                missing -= len(repeats)
            edges = np.flatnonzero(np.diff([False, *gaps, False])).tolist()
            self._waiting.extend(map(task.part, edges[::2], edges[1::2]))
        self._requests[task.island] = _Request(task, count, missing)
        if not missing:
            self._complete.add(task.island)

    def dispatch(self) -> None:
        """Give each free worker the next task."""
        tasks: list[Task] = []
        free = self._evaluator.free
        while self._waiting and len(tasks) < free:
            whole = self._waiting.popleft()
            size = self._task_size(whole, free - len(tasks))
            tasks.append(whole.part(0, size))
            if size < len(whole.points):
                self._waiting.appendleft(whole.part(size))
        started = sum(len(task.points) for task in tasks)
        if self._unsaved or (started and self._cost.is_high):
            self.save(started)
        else:
            self._sink.count(started)
        for task in tasks:
            if not self._evaluator.takes_whole_requests:
                self._started_at[task.island, task.first] = perf_counter()
            self._evaluator.start(task)

    def collect(self, until: float) -> None:
        """Wait for replies until ``until``. :meth:`dispatch` or :meth:`save` must follow."""
        replies = self._evaluator.collect(until)
        errors: list[BaseException] = []
        for reply in replies:
            task = reply.task
            self._started_at.pop((task.island, task.first), None)
            if reply.error:
                errors.append(reply.error)
            elif reply.records:
                self._unsaved += self._accept(task, reply.records)
            elif reply.mishap and self._is_at_fault(task, reply.mishap):
                if self._objective.skips_errors:
                    self._unsaved += self._accept(task, self._failure(task, reply.mishap))
                else:
                    errors.append(_error(reply.mishap, self._objective))
            else:
                self._retry(task, one_by_one=reply.mishap is not None)
        if errors:
            raise errors[0]

    def save(self, started: int = 0) -> None:
        """Send the new records to the sink. With the count of the next tasks, that is one write."""
        records, self._unsaved = self._unsaved, []
        if records or started:
            self._sink.append(records, started)

    def take(self, only_complete: bool) -> dict[int, list[Record]]:
        """Each island's next records, up to the first that is missing."""
        taken: dict[int, list[Record]] = {}
        if only_complete and not self._complete:
            return taken
        for island in list(self._complete if only_complete else self._requests):
            request = self._requests[island]
            if records := self._known.take(request.task):
                taken[island] = records
                if self._memo:
                    self._memo.note_told(records)
                request.task = request.task.part(len(records))
            if not len(request.task.points):
                del self._requests[island]
        self._complete.clear()
        return taken

    def finished_early(self) -> list[Record]:
        """The records that wait for an earlier point of their island."""
        found = (
            self._known.get(task.island, number)
            for task in (r.task for r in self._requests.values() if r.missing < len(r.task.points))
            for number in range(task.first, task.first + len(task.points))
        )
        return [record for record in found if record]

    def _task_size(self, task: Task, free: int) -> int:
        """How many of the points of ``task`` the next of ``free`` workers takes."""
        if self._evaluator.takes_whole_requests:
            return len(task.points)
        seconds = self._cost.per_point
        if self._objective.batch:
            # A batch of another shape may round differently, so it is split only for a real gain.
            size = self._requests[task.island].size
            workers = self._evaluator.workers
            if self._concurrency and (seconds is None or size * seconds >= SLOW_SECONDS):
                return math.ceil(self._concurrency / workers)
            is_worth_splitting = workers > self._n_islands and size * (seconds or 0) >= SLOW_SECONDS
            shares = max(1, workers // len(self._requests)) if is_worth_splitting else 1
            return math.ceil(size / shares)
        if seconds is None or self._objective.timeout:
            return 1
        length = _REMOTE_TASK_SECONDS if self._evaluator.is_remote else _TASK_SECONDS
        fitting = int(length / max(seconds, 1e-9))
        return max(1, min(fitting, math.ceil(len(task.points) / free)))

    def _accept(self, task: Task, records: list[Record]) -> list[Record]:
        """Hold the records for their island, and return those that belong in the journal."""
        seconds = sum(record.seconds for record in records)
        self._cost.add(len(records), seconds)
        self._hold(task.island, records)
        for repeat in self._memo.finish(records) if self._memo else ():
            self._hold(repeat.island, [repeat])
        if left := len(task.points) - len(records):  # the worker stopped after a slow point
            self._sink.count(-left)
            self._requeue([task.part(len(records))])
        points_a_call = len(records) if self._objective.batch else 1
        keeps_all = self._sink.room > 0 or self._objective.is_noisy  # noise cannot be replayed
        return records if keeps_all or self._cost.is_worth_keeping(seconds, points_a_call) else []

    def _hold(self, island: int, records: list[Record]) -> None:
        self._known.add(records)
        request = self._requests[island]
        request.missing -= len(records)
        if not request.missing:
            self._complete.add(island)

    def _is_at_fault(self, task: Task, mishap: Mishap) -> bool:
        """Whether the task is one point, and that has had all its attempts."""
        if len(task.points) > 1:
            return False
        if mishap.status is Status.TIMEOUT:
            return True
        self._crashes[task.island, task.first] += 1
        return self._crashes[task.island, task.first] >= _CRASH_ATTEMPTS

    def _failure(self, task: Task, mishap: Mishap) -> list[Record]:
        outcomes = Outcomes(True, points=[mishap.point[None]], seconds=[mishap.seconds])
        error = _ERRORS[mishap.status](f"the objective {mishap.description}")
        outcomes.fail(mishap.point, error, mishap.status)
        return outcomes.records([task])

    def _retry(self, task: Task, one_by_one: bool) -> None:
        count = len(task.points)
        self.replayed += count
        self._requeue([task.part(row, row + 1) for row in range(count)] if one_by_one else [task])

    def _requeue(self, tasks: list[Task]) -> None:
        self._waiting.extendleft(reversed(tasks))


def _error(mishap: Mishap, objective: Objective) -> Exception:
    text = f"the objective {mishap.description} at x = {objective.listed(mishap.point)}"
    return _ERRORS[mishap.status](text)
