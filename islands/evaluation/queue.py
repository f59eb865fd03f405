"""The one queue: searches put points on it, and any free worker takes the next."""

import math
import sys
from collections import Counter, deque
from collections.abc import Callable
from time import perf_counter

from islands.evaluation import screening
from islands.evaluation.cost import SLOW_SECONDS, Cost
from islands.evaluation.evaluations import Evaluations, Id, Proposals, Status, digests_of
from islands.evaluation.evaluator import Evaluator, Mishap
from islands.evaluation.known import Known
from islands.evaluation.memo import Memo
from islands.evaluation.searcher import Searcher
from islands.evaluation.sink import Sink
from islands.problems import calls
from islands.problems.objective import Objective

# A process may be killed for reasons that are not its point's, so a point gets this many.
_CRASH_ATTEMPTS = 3
# Cheap points travel together, in tasks of about this length. A worker ends one at SLOW_SECONDS.
_TASK_SECONDS, _REMOTE_TASK_SECONDS = 0.003, SLOW_SECONDS
_ERRORS = {Status.TIMEOUT: TimeoutError, Status.CRASHED: calls.EvaluationCrashError}

Listener = Callable[[Evaluations], None]


class EvaluationQueue:
    """Each search is told its evaluations as they finish. A *task* is what one worker takes.

    An evaluation reaches ``sink`` before its worker gets another task. So whatever ends the run,
    each worker loses one task at most. Points that are ``known`` are not evaluated, and nor are
    those that ``memo`` has seen.
    """

    def __init__(
        self,
        objective: Objective,
        evaluator: Evaluator,
        sink: Sink,
        known: Known,
        cost: Cost,
        n_islands: int,
        concurrency: int | None,
        memo: Memo | None = None,
    ) -> None:
        self._memo = memo
        if memo:
            memo.begin(known.all())
        self._concurrency = concurrency
        self._n_islands = n_islands
        self._objective = objective
        self._evaluator = evaluator
        self._sink = sink
        self._known = known
        self._cost = cost
        #: Whether it chooses what goes to the sink. Else the listeners must :meth:`keep` that.
        self.keeps = True
        #: By island, the latest batch, while some of its evaluations have not finished.
        self.pending: dict[int, Proposals] = {}
        self._missing: dict[int, int] = {}  # of those, by island
        self._listeners: dict[int, Listener] = {}  # by island
        self._finished: dict[Listener, list[Evaluations]] = {}  # and yet to be told
        self._waiting: deque[Proposals] = deque()
        self._started_at: dict[Id, float] = {}  # by a task's first id
        self._crashes: Counter[Id] = Counter()
        self._unsaved: list[Evaluations] = []
        self._retried, self._mismatches = 0, len(known.mismatches)

    @property
    def is_dispatched(self) -> bool:
        """Whether islands wait for points, all of which are with the evaluator."""
        return bool(self.pending) and not self._waiting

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

    @property
    def waiting(self) -> int:
        """The batches that no worker has yet."""
        return len(self._waiting)

    def keep(self, done: Evaluations) -> None:
        """Have ``done`` go to the sink with the next write."""
        self._unsaved.append(done)

    def take_wasted(self) -> int:
        """The evaluations that were started in vain, since this was last asked."""
        wasted = self._retried + len(self._known.mismatches) - self._mismatches
        self._retried, self._mismatches = 0, len(self._known.mismatches)
        return wasted

    def fill(self, searcher: Searcher) -> None:
        """Queue all that ``searcher`` can propose."""
        while proposals := searcher.ask(sys.maxsize, self.pending):
            for batch in proposals.by_island():
                self.put(batch, searcher.tell)
            self.tell()

    def put(self, batch: Proposals, listener: Listener) -> None:
        """Queue some points of one island. :meth:`tell` passes on those that are known."""
        island, _ = batch.first_id
        self.pending[island] = batch
        self._missing[island] = self._missing.get(island, 0) + len(batch)
        self._listeners[island] = listener
        known, batch = self._known.take(batch)
        if known:
            self._hold(known)
        if self._memo:
            if known:
                self._memo.learn(known)
            repeats, batch = self._memo.claim(batch)
            if repeats:
                self._hold(repeats)
        if batch:
            self._waiting.append(batch)

    def dispatch(self) -> None:
        """Give each free worker the next task."""
        tasks: list[Proposals] = []
        free = self._evaluator.free
        while self._waiting and len(tasks) < free:
            whole = self._waiting.popleft()
            size = self._task_size(whole, free - len(tasks))
            tasks.append(whole[:size])
            if size < len(whole):
                self._waiting.appendleft(whole[size:])
        started = sum(map(len, tasks))
        if self._unsaved or (started and self._cost.is_high):
            self.save(started)
        else:
            self._sink.count(started)
        for task in tasks:
            if not self._evaluator.takes_whole_batches:
                self._started_at[task.first_id] = perf_counter()
            self._evaluator.start(task)

    def collect(self, until: float) -> None:
        """Wait for replies until ``until``. :meth:`dispatch` or :meth:`save` must follow."""
        errors: list[BaseException] = []
        for task, done, mishap, error in self._evaluator.collect(until):
            self._started_at.pop(task.first_id, None)
            if error:
                errors.append(error)
            elif done:
                self._accept(task, done)
            elif not (mishap and self._is_at_fault(task, mishap)):
                self._retry(task, one_by_one=mishap is not None)
            elif self._objective.skips_errors:
                self._accept(task, self._failure(task, mishap))
            else:
                point = self._objective.listed(mishap.point)
                text = f"the objective {mishap.description} at x = {point}"
                errors.append(_ERRORS[mishap.status](text))
        self.tell()
        if errors:
            raise errors[0]

    def save(self, started: int = 0) -> None:
        """Send new evaluations to the sink. With the count of the next tasks, that is one write."""
        unsaved, self._unsaved = self._unsaved, []
        if unsaved or started:
            self._sink.append(Evaluations.join(unsaved) if unsaved else None, started)

    def _task_size(self, waiting: Proposals, free: int) -> int:
        """How many of an island's ``waiting`` points the next of ``free`` workers takes."""
        if self._evaluator.takes_whole_batches:
            return len(waiting)
        seconds = self._cost.per_point
        if self._objective.batch:
            # A batch of another shape may round differently, so it is split only for a real gain.
            size, workers = len(self.pending[waiting.islands.item(0)]), self._evaluator.workers
            if self._concurrency and (seconds is None or size * seconds >= SLOW_SECONDS):
                return math.ceil(self._concurrency / workers)
            is_worth_splitting = workers > self._n_islands and size * (seconds or 0) >= SLOW_SECONDS
            shares = max(1, workers // len(self.pending)) if is_worth_splitting else 1
            return math.ceil(size / shares)
        if seconds is None or self._objective.timeout:
            return 1
        length = _REMOTE_TASK_SECONDS if self._evaluator.is_remote else _TASK_SECONDS
        # Rounded up, since a repair or a constraint may cost as much for one point as for many.
        return math.ceil(min(length / max(seconds, 1e-9), len(waiting) / free))

    def _accept(self, task: Proposals, done: Evaluations) -> None:
        """Take the evaluations of a task's first points."""
        seconds = sum(done["seconds"].tolist())
        self._cost.add(len(done), seconds)
        for each in [done, *(self._memo.finish(done) if self._memo else ())]:
            self._hold(each)
        if left := len(task) - len(done):  # the worker stopped after a slow point
            self._sink.count(-left)
            self._waiting.appendleft(task[len(done) :])
        points_a_call = len(done) if self._objective.batch else 1
        keeps_all = self._sink.quota.is_open or self._objective.is_noisy  # noise cannot be replayed
        if self.keeps and (keeps_all or self._cost.is_worth_keeping(seconds, points_a_call)):
            self.keep(done)

    def _hold(self, done: Evaluations) -> None:
        """Keep one island's evaluations until its search is next told."""
        island = done["island"].item(0)
        self._finished.setdefault(self._listeners[island], []).append(done)
        self._missing[island] -= len(done)
        if not self._missing[island]:
            del self.pending[island], self._missing[island], self._listeners[island]

    def tell(self) -> None:
        """Give the searches the evaluations that have finished."""
        finished, self._finished = self._finished, {}
        for listener, parts in finished.items():
            listener(Evaluations.join(parts))

    def _is_at_fault(self, task: Proposals, mishap: Mishap) -> bool:
        """Whether the task is one point, and that has had all its attempts."""
        if len(task) > 1:
            return False
        if mishap.status is Status.TIMEOUT:
            return True
        self._crashes[task.first_id] += 1
        return self._crashes[task.first_id] >= _CRASH_ATTEMPTS

    def _failure(self, task: Proposals, mishap: Mishap) -> Evaluations:
        done = screening.blank(self._objective, task, mishap.point[None])
        done["digest"][:], done["seconds"][:] = digests_of(task.points), mishap.seconds
        error = _ERRORS[mishap.status](f"the objective {mishap.description}")
        done.fail(0, calls.summary_of(error), mishap.status)
        return done

    def _retry(self, task: Proposals, one_by_one: bool) -> None:
        self._retried += len(task)
        parts = [task[row : row + 1] for row in range(len(task))] if one_by_one else [task]
        self._waiting.extendleft(reversed(parts))
