"""The season loop's own state: with the islands, all that a run needs to go on."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.history import History
from islands.archipelago.legs import Island
from islands.archipelago.stopping import Stopping


def _nothing() -> NDArray[np.float64]:
    return np.empty(0)


@dataclass
class Books:
    """Plain data, which a checkpoint stores field by field."""

    # Each is a value followed by its point. `best` is settled at the ends of seasons only, so that
    # which of two equal points wins does not depend on when reports come. `seen` is the best of
    # any report, which may be of work that was then lost.
    best: NDArray[np.float64]
    seen: NDArray[np.float64]
    next_id: int
    iteration: int = -1  # the last that is complete
    migrated: int = 0  # the last season after which the islands have migrated
    leg_last: int = -1  # the last iteration of a leg that was broken off
    tail: NDArray[np.float64] = field(default_factory=_nothing)  # the trace past `iteration`
    berths: NDArray[np.float64] = field(default_factory=_nothing)  # see asynchronous.py
    ledger: NDArray[np.float64] = field(default_factory=_nothing)  # see steering.py
    # What islands that joined late or have retired add to the sums over the present ones.
    evaluations_offset: int = 0
    nonfinite_offset: int = 0
    unevaluated_offset: int = 0
    failed_offset: int = 0
    seconds: float = 0.0
    compute_seconds: float = 0.0
    migration_seconds: float = 0.0
    stopping: Stopping = field(default_factory=Stopping)
    history: History = field(default_factory=History)

    def copy(self) -> "Books":
        """Books that do not change with these. Only the berths are ever changed in place."""
        history, stopping = History(*self.history.saved()), replace(self.stopping)
        return replace(self, berths=self.berths.copy(), history=history, stopping=stopping)


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment."""

    books: Books
    islands: list[Island]

    @classmethod
    def at_start(cls, n_islands: int, dim: int) -> "Snapshot":
        """A run before its first evaluation."""
        unknown = np.full(1 + dim, np.nan)
        return cls(Books(unknown, unknown, n_islands), list(map(Island, range(n_islands))))
