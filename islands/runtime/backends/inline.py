"""All islands on the calling thread, which also evaluates their points."""

from time import perf_counter

import numpy as np
from typing_extensions import override

from islands.archipelago.executor import Executor, Incidents
from islands.archipelago.messages import Island, Order, Report
from islands.archipelago.setup import Setup
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.evaluation.evaluator import Evaluator, Reply
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.runtime.worker.in_place import InPlace
from islands.runtime.worker.state import WorkerState


class InlineExecutor(Executor):
    """Nothing can be lost or moved here, and nothing is under way between calls."""

    runs_further_seasons = True

    def __init__(self, worker: WorkerState, setup: Setup, sink: Sink, known: Known) -> None:
        self.incidents = Incidents()
        self._worker = worker
        self._surroundings = setup, sink, known
        self._islands: InPlace

    @property
    @override
    def evaluation_seconds(self) -> float:
        return self._islands.evaluation_seconds

    @override
    def load(self, islands: list[Island]) -> float:
        """The islands never change here, so only the first call matters."""
        if not hasattr(self, "_islands"):
            setup, sink, known = self._surroundings
            rows = np.arange(len(islands))
            self._islands = self._worker.in_place(setup, islands, rows, sink, known)
        return 0.0

    @override
    def start(self, order: Order, deadline: float) -> None:
        self._islands.begin(order)

    @override
    def wait(self, until: float) -> Report:
        return self._islands.work(until - perf_counter())

    @override
    def snapshot(self, until: float) -> tuple[Report, list[Island]]:
        began = perf_counter()
        taken = self._islands.export()
        self.snapshot_seconds = perf_counter() - began
        return taken

    @override
    def evaluate(self, point: Proposals) -> Evaluations:
        done, _ = self._worker.evaluate(point)
        assert done is not None
        return done


class InlineEvaluator(Evaluator):
    """The calling thread as the one worker of a queue. It evaluates when it is asked to collect."""

    takes_whole_batches = False
    is_remote = False
    workers = 1

    def __init__(self, worker: WorkerState) -> None:
        self._worker = worker
        self._task: Proposals | None = None

    @property
    @override
    def free(self) -> int:
        return int(self._task is None)

    @override
    def start(self, task: Proposals) -> None:
        self._task = task

    @override
    def collect(self, until: float) -> list[Reply]:
        task, self._task = self._task, None
        return [] if task is None else [Reply(task, *self._worker.evaluate(task))]
