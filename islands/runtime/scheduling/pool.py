"""Workers, and the pools that they come from."""

import enum
import queue
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Concatenate

from islands.archipelago.executor import EventKind, Incidents, StrandedError
from islands.evaluation.evaluations import Proposals
from islands.evaluation.evaluator import Mishap
from islands.runtime.scheduling.elastic import Elastic
from islands.runtime.transport.rpc import Arguments, Result
from islands.runtime.worker.state import WorkerState

if TYPE_CHECKING:
    from islands.archipelago.setup import Setup

#: How often a pool is checked for workers that have come, gone or frozen.
CHECK_SECONDS = 0.1


class LossCause(enum.Enum):
    """Why a worker was given up. Each value completes "Lost worker 3: ..."."""

    ENDED = "its process ended"
    SILENT = "it gave no sign of life"
    UNANSWERED = "it gave no answer within worker_timeout"
    IN_THE_WAY = (
        "it held CPUs that the objective's own Ray tasks need; resources={'CPU': 0} avoids this"
    )
    TIMEOUT = "its evaluation passed eval_timeout"


class Speed:
    """A worker's evaluations a second, mostly over its last two seconds of work."""

    _MEMORY_SECONDS = 2.0

    def __init__(self) -> None:
        self._evaluations = 0.0
        self._seconds = 0.0

    def add(self, evaluations: float, seconds: float) -> None:
        """Take a time slice into account."""
        kept = self._MEMORY_SECONDS / (self._MEMORY_SECONDS + seconds)
        self._evaluations = self._evaluations * kept + evaluations
        self._seconds = self._seconds * kept + seconds

    @property
    def value(self) -> float | None:
        """None until there is enough to go by."""
        is_known = self._seconds >= 0.1 and self._evaluations > 0
        return self._evaluations / self._seconds if is_known else None


class Worker(ABC):
    """The handle on a :class:`WorkerState` on a thread, in a process or in an actor."""

    def __init__(self, name: str, has_gpu: bool) -> None:
        self.name = name
        self.has_gpu = has_gpu
        self.is_remote = False  # on another node, where a call costs milliseconds
        self.speed = Speed()
        self.lost: LossCause | None = None
        self.is_leaving = False  # it has been replaced, and only finishes what it has

    @abstractmethod
    def submit(
        self,
        method: Callable[Concatenate[WorkerState, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Call a method there. If the worker is lost, that fails with a ConnectionLostError."""


class Pool:
    """A fixed set of workers. In a subclass, they come and go."""

    #: None if workers are never lost.
    elastic: Elastic | None = None
    #: Whether each worker is a process that can be ended at once, and whose crash is seen as such.
    isolates = False

    def __init__(self, workers: list[Worker]) -> None:
        self.workers = workers
        self.incidents = Incidents(workers=len(workers))
        #: Counts the changes of ``workers``.
        self.version = 0
        self._stranded_since: float | None = None

    @property
    def has_remote_workers(self) -> bool:
        """Whether some are on other nodes."""
        return any(worker.is_remote for worker in self.workers)

    def refresh(self) -> None:
        """Bring ``workers`` up to date."""

    def dismiss(self, worker: Worker, cause: LossCause | None = None) -> None:
        """Give a worker up. With no ``cause``, its connection has broken."""
        worker.lost = worker.lost or cause or LossCause.ENDED

    def mishap(self, worker: Worker, task: Proposals, seconds: float) -> Mishap | None:
        """What ``task`` did to a worker that is lost; None unless the pool can tell."""
        return None

    def warm_up_for(self, setup: "Setup") -> None:
        """Workers that join from now on will be given islands."""

    def require_workers(self, has_enough: bool, now: float) -> None:
        """Raise a :class:`StrandedError` once the run has been without workers for too long."""
        assert self.elastic is not None
        if has_enough:
            self._stranded_since = None
        elif self._stranded_since is None:
            self._stranded_since = now
        elif now - self._stranded_since > self.elastic.wait:
            self.incidents.obstacle = self.obstacle()
            raise StrandedError("no_workers")

    def obstacle(self) -> str | None:
        """What keeps workers from starting, if that is known."""
        return None

    def _report_loss(self, worker: Worker) -> None:
        self.incidents.losses += 1
        cause = worker.lost or LossCause.ENDED
        self.incidents.note(EventKind.LOSS, f"Lost {worker.name}: {cause.value}.")

    def _update(self, ready: list[Worker]) -> None:
        """Make ``ready`` the workers, and report those that have gone and come."""
        if ready == self.workers:
            return
        incidents = self.incidents
        present = set(self.workers)
        for worker in present.difference(ready):
            if not worker.is_leaving:
                self._report_loss(worker)
        for worker in ready:
            if worker not in present:
                incidents.joins += 1
                incidents.note(EventKind.JOIN, f"Joined: {worker.name}.")
        if not ready and self.elastic:
            text = f"No worker is left; waiting up to {self.elastic.wait:g} s for one."
            incidents.note(EventKind.LOSS, text)
        self.workers = ready
        incidents.workers = len(ready)
        self.version += 1


def next_answer(answers: queue.SimpleQueue[Result], seconds: float) -> Result | None:
    """The next item that a finished call puts in ``answers``; None if there is none in time."""
    try:
        return answers.get(timeout=seconds)
    except queue.Empty:
        return None
