"""The one interface to whatever evaluates points: threads, processes, actors or the caller."""

from typing import NamedTuple, Protocol

from islands.evaluation.evaluations import Evaluations, Points, Proposals, Status


class Mishap(NamedTuple):
    """The objective did not return."""

    status: Status  # TIMEOUT or CRASHED
    description: str  # completes "the objective ..."
    point: Points  # the task's first, as the objective saw it
    seconds: float


class Reply(NamedTuple):
    """The evaluations of a task's first points. With nothing at all, its worker was lost."""

    task: Proposals
    done: Evaluations | None = None
    mishap: Mishap | None = None
    error: BaseException | None = None  # it ends the run


class Evaluator(Protocol):
    """Workers that each take one task at a time. Times are readings of ``perf_counter``."""

    #: Whether it takes an island's batch as one task, and replies for each part that finishes.
    takes_whole_batches: bool
    #: Whether some workers are on other nodes, where a task's messages take milliseconds.
    is_remote: bool

    @property
    def workers(self) -> int:
        """How many there are."""

    @property
    def free(self) -> int:
        """How many could start a task now."""

    def start(self, task: Proposals) -> None:
        """Give ``task`` to a free worker."""

    def collect(self, until: float) -> list[Reply]:
        """The replies that have come. It may wait for the first, but not past ``until``."""
