"""The season loop's own state: with the islands, all that a run needs to go on."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.archive import Archive
from islands.archipelago.history import History
from islands.archipelago.messages import Island
from islands.archipelago.stopping import Stopping
from islands.archipelago.volumes import Volumes
from islands.evaluation.evaluations import NO_ISLAND, Evaluations


def _nothing() -> NDArray[np.float64]:
    return np.empty(0)


@dataclass
class LoopState:
    """Plain data, which a checkpoint stores field by field."""

    archive: Archive
    next_id: int
    iteration: int = -1  # the last that is complete
    migrated: int = 0  # the last season after which the islands have migrated
    order_end: int = -1  # the last iteration of an order that a snapshot broke off
    has_outsiders: bool = False  # the archive's front came from outside, and is yet to be shared
    tail: NDArray[np.float64] = field(default_factory=_nothing)  # the trace past `iteration`
    buffers: NDArray[np.float64] = field(default_factory=_nothing)  # see asynchronous_migration.py
    goals: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))  # likewise
    credits: NDArray[np.float64] = field(default_factory=_nothing)  # see steering.py
    memo: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))  # see memo.py
    repeats: int = 0  # the points that it has answered
    repeats_seen: int = 0  # those of them that the budget has accounted for
    refunded: int = 0  # and those of these that it did not charge
    # What must be added to the sums over the present islands, since some joined late or retired.
    evaluations_offset: int = 0
    nonfinite_offset: int = 0
    unevaluated_offset: int = 0
    failed_offset: int = 0
    seconds: float = 0.0
    compute_seconds: float = 0.0
    migration_seconds: float = 0.0
    evaluation_seconds: float = 0.0  # summed over the workers, as is the next
    worker_seconds: float = 0.0
    stopping: Stopping = field(default_factory=Stopping)
    volumes: Volumes = field(default_factory=Volumes)
    history: History = field(default_factory=History)

    def copy(self) -> "LoopState":
        """One that does not change with this. Of the arrays, only the buffers change in place."""
        twin = LoopState(**vars(self))
        twin.archive = self.archive.copy()
        twin.buffers = self.buffers.copy()
        twin.history = History(*self.history.saved())
        twin.stopping = Stopping(**vars(self.stopping))
        return twin


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment."""

    loop: LoopState
    islands: list[Island]

    @classmethod
    def at_start(cls, n_islands: int, dim: int) -> "Snapshot":
        """A run before its first evaluation."""
        return cls(LoopState(Archive.empty(dim), n_islands), list(map(Island, range(n_islands))))

    @property
    def tried(self) -> int:
        """The points that its islands have been told of."""
        return sum(island.evaluations for island in self.islands) + self.loop.evaluations_offset

    def lacks(self, done: Evaluations) -> NDArray[np.bool_]:
        """The rows that came after it."""
        return is_uncounted(self.islands, done)


def is_uncounted(islands: list[Island], done: Evaluations) -> NDArray[np.bool_]:
    """The rows that ``islands``, or those that join them later, are yet to be told."""
    if all(island.flight or island.state is None for island in islands):
        clock = max(island.flight.clock if island.flight else 0 for island in islands)
        return np.asarray((done["season"] >= clock) & (done["island"] != NO_ISLAND))
    made = np.full(2 + max(island.id for island in islands), np.inf)  # the last is any other's
    made[[island.id for island in islands]] = [island.evaluations for island in islands]
    return np.asarray(done["number"] >= made[np.minimum(done["island"], len(made) - 1)])
