"""All islands on the calling thread, which also evaluates their points."""

from time import perf_counter

import numpy as np

from islands.archipelago.executor import Executor, Incidents
from islands.archipelago.messages import Island, Order, Report
from islands.archipelago.setup import Setup
from islands.evaluation.evaluator import Reply
from islands.evaluation.known import KnownRecords
from islands.evaluation.outcomes import Task
from islands.evaluation.records import Record, RecordSink
from islands.runtime.worker.in_place import InPlace
from islands.runtime.worker.state import WorkerState


class InlineExecutor(Executor):
    """Nothing can be lost or moved here, and nothing is under way between calls."""

    can_go_onward = True

    def __init__(
        self, worker: WorkerState, setup: Setup, sink: RecordSink, known: KnownRecords
    ) -> None:
        self.incidents = Incidents()
        self._worker = worker
        self._surroundings = setup, sink, known
        self._islands: InPlace

    @property
    def evaluation_seconds(self) -> float:
        """See :class:`Executor`."""
        return self._islands.evaluation_seconds

    def place(self, islands: list[Island]) -> float:
        """The islands never change here, so only the first call matters."""
        if not hasattr(self, "_islands"):
            setup, sink, known = self._surroundings
            rows = np.arange(len(islands))
            self._islands = self._worker.in_place(setup, islands, rows, sink, known)
        return 0.0

    def start(self, order: Order, deadline: float) -> None:
        """Admit the migrants."""
        self._islands.begin(order)

    def wait(self, until: float) -> Report:
        """Do the work."""
        return self._islands.work(until - perf_counter())

    def snapshot(self, until: float) -> tuple[Report, list[Island]]:
        """The islands as they stand."""
        began = perf_counter()
        taken = self._islands.export()
        self.snapshot_seconds = perf_counter() - began
        return taken

    def evaluate(self, task: Task) -> Record:
        """See :class:`Executor`."""
        return self._worker.evaluate(task)[0][0]


class InlineEvaluator:
    """The calling thread as the one worker of a queue. See :class:`Evaluator`."""

    takes_whole_requests = False
    is_remote = False
    workers = 1

    def __init__(self, worker: WorkerState) -> None:
        self._worker = worker
        self._task: Task | None = None

    @property
    def free(self) -> int:
        """See :class:`Evaluator`."""
        return int(self._task is None)

    def start(self, task: Task) -> None:
        """See :class:`Evaluator`."""
        self._task = task

    def collect(self, until: float) -> list[Reply]:
        """Evaluate the task in hand."""
        task, self._task = self._task, None
        return [] if task is None else [Reply(task, *self._worker.evaluate(task))]
