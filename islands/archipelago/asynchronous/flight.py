"""What an island of an asynchronous run has in flight, as plain data."""

import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.evaluations import Evaluations


class Pending(NamedTuple):
    """A point that was given out, and has no value yet."""

    since: int  # the values that the whole run had by then
    point: NDArray[Any]


@dataclass
class Flight:
    """The island's method may have moved on without some values, so the true counts are here."""

    best: NDArray[np.float64]  # the best scored point of its own, late ones included
    asked: int = 0  # the points given out, which is also the next one's number
    told: int = 0
    nonfinite: int = 0
    pending: dict[int, Pending] = field(default_factory=dict)  # by number
    # The batch that the method waits for: its first number, its size, and what has come of it.
    first: int = 0
    size: int = 0
    arrived: Evaluations | None = None
    waits: list[int] = field(default_factory=list)  # for each of those, as a rise in `since`
    late: list[NDArray[np.float64]] = field(
        default_factory=list
    )  # scored points, yet to be offered
    migrated_at: int = 0  # `told`, at its last migration
    # For sharing out the points; see shares.py.
    credit: float = 0.0
    recent_bests: list[float] = field(default_factory=list)  # after each of its last batches
    is_improving: bool = True
    is_leading: bool = False
    # The run's own numbers, which are the same in every island of a snapshot; see stream.py.
    clock: int = 0
    load: float = 0.0

    def copy(self) -> "Flight":
        """One that does not change with this."""
        twin = copy.copy(self)
        twin.pending, twin.waits, twin.late = dict(self.pending), self.waits[:], self.late[:]
        return twin
