"""What the season loop needs from wherever the islands run, and what it hears back."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from islands.evaluation.evaluations import Evaluations, Proposals

if TYPE_CHECKING:  # a worker that only evaluates imports no method
    from islands.archipelago.messages import Island, Order, Report
    from islands.evaluation.memo import Memo


class EventKind(enum.Enum):
    """What an :class:`Event` is about."""

    LOSS = "loss"
    JOIN = "join"
    PLACEMENT = "placement"


class Event(NamedTuple):
    """Something that happened to the workers, and a sentence about it."""

    kind: EventKind
    text: str


@dataclass
class Incidents:
    """What has happened to the workers."""

    workers: int = 1
    losses: int = 0
    joins: int = 0
    obstacle: str | None = None  # why none could start
    replayed: int = 0  # evaluations that were started, and count in no island
    events: list[Event] = field(default_factory=list)  # since the last time that anyone looked

    def note(self, kind: EventKind, text: str) -> None:
        """Add an event."""
        self.events.append(Event(kind, text))

    def collect(self) -> Incidents:
        """A copy, which takes the events with it."""
        copy = Incidents(**vars(self))
        self.events = []
        return copy


class StrandedError(Exception):
    """The islands cannot go on. The argument is the name that ``result.stop`` gets."""


class Executor(ABC):
    """Runs the islands. Times are readings of ``perf_counter``."""

    incidents: Incidents
    #: What the last snapshot took, without the wait for evaluations under way.
    snapshot_seconds = 0.0
    #: In a discrete space, what has been evaluated. The loop saves and restores it.
    memo: Memo | None = None
    #: Whether it has a use for an order's :class:`FurtherSeasons`.
    runs_further_seasons = False

    @property
    @abstractmethod
    def evaluation_seconds(self) -> float:
        """The time of all evaluations so far. A fused season counts whole."""

    @property
    def duration_spread(self) -> float:
        """How uneven they are: see ``Cost.spread``. It matters only on several workers."""
        return 0.0

    @abstractmethod
    def load(self, islands: list[Island]) -> float:
        """Go on from these islands, and return the seconds that went to starting workers.

        This follows every snapshot. The islands are what a lost worker's are recovered from.
        """

    def release(self) -> None:  # noqa: B027
        """The islands are moving to another executor."""

    @abstractmethod
    def start(self, order: Order, deadline: float) -> None:
        """Begin an order. No evaluation need be started after ``deadline``."""

    @abstractmethod
    def wait(self, until: float) -> Report | None:
        """The report once the order is carried out; in asynchronous mode, once any part of it is.

        At ``until`` it is the latest there is: None until all islands have been created.
        """

    @abstractmethod
    def snapshot(self, until: float) -> tuple[Report, list[Island]] | None:
        """The islands as they stand, which ends the order. If None at ``until``, ask again."""

    def evaluate(self, point: Proposals) -> Evaluations:
        """Evaluate one point that is no part of the search, before the first order."""
        raise TypeError(f"{type(self).__name__} evaluates only its islands' points")

    def wants_snapshot(self) -> bool:
        """Whether it is time for one, to bound a recovery or to move the islands."""
        return False

    def can_pause(self) -> bool:
        """Whether a snapshot can begin now, without all waiting for a worker that may be frozen."""
        return True

    def drain(self, until: float) -> bool:
        """Start no more evaluations, and say if those under way have finished by ``until``."""
        return True

    def early(self) -> Evaluations | None:
        """The evaluations that have finished, and wait for an earlier point of their island."""
        return None

    def latest(self) -> Report | None:
        """What is known of islands that are stranded, and of which no snapshot can be had."""
        return None
