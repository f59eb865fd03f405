"""The season loop's own state: with the islands, all that a run needs to go on."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from islands._ranking import first_ranked
from islands.archipelago.history import History
from islands.archipelago.messages import Island
from islands.archipelago.stopping import Stopping


def _nothing() -> NDArray[np.float64]:
    return np.empty(0)


@dataclass
class LoopState:
    """Plain data, which a checkpoint stores field by field."""

    # Each is a score followed by its point. `best` is settled at the ends of seasons only, so that
    # which of two equal points wins does not depend on when reports come. `seen` is the best of
    # any report, which may be of work that was then lost.
    best: NDArray[np.float64]
    seen: NDArray[np.float64]
    next_id: int
    iteration: int = -1  # the last that is complete
    migrated: int = 0  # the last season after which the islands have migrated
    round_last: int = -1  # the last iteration of an order that a snapshot broke off
    tail: NDArray[np.float64] = field(default_factory=_nothing)  # the trace past `iteration`
    buffers: NDArray[np.float64] = field(default_factory=_nothing)  # see asynchronous.py
    goals: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))  # likewise
    credits: NDArray[np.float64] = field(default_factory=_nothing)  # see steering.py
    memo: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))  # see memo.py
    repeats: int = 0  # the points that it has answered
    # What islands that joined late or have retired add to the sums over the present ones.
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
    history: History = field(default_factory=History)

    def copy(self) -> "LoopState":
        """One that does not change with this. Only the buffers are ever changed in place."""
        twin = LoopState(**vars(self))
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
        unknown = np.array([math.nan] * (1 + dim))
        return cls(LoopState(unknown, unknown, n_islands), list(map(Island, range(n_islands))))

    @property
    def tried(self) -> int:
        """The points that its islands have been told of."""
        return sum(island.evaluations for island in self.islands) + self.loop.evaluations_offset


def better(best: NDArray[np.float64], rivals: NDArray[np.float64]) -> NDArray[np.float64]:
    """``best``, unless a row of ``rivals`` starts with a lower score. Each is (score, *point)."""
    row = first_ranked(rivals[:, 0])
    score = best.item(0)
    if score == score:
        is_beaten = rivals.item(row, 0) < score
    else:  # while no score is a number, any point that has been evaluated stands in
        is_beaten = not all(map(math.isnan, rivals[row, :2].tolist()))
    return rivals[row, : len(best)].copy() if is_beaten else best
