"""The record of an evaluation, and where records are sent."""

import enum
import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[Any]

NO_CONSTRAINTS = np.empty(0)


class Status(enum.IntEnum):
    """How an evaluation ended. Journals store the numbers."""

    OK = 0
    INFEASIBLE = 1  # the constraints ruled the point out, so the objective was not called
    FAILED = 2  # the objective or a constraint raised an exception
    TIMEOUT = 3
    CRASHED = 4
    EARLIER = 5  # the user gave its value
    REPEATED = 6  # the same point was evaluated before; such records are not stored


_UNEVALUATED = (Status.INFEASIBLE, Status.EARLIER, Status.REPEATED)


class Record(NamedTuple):
    """One finished evaluation. ``island`` and ``number`` identify it, so a repeat is harmless."""

    island: int
    number: int  # the evaluations that the island had made before this one
    season: int  # grows as the run goes on; it puts records in order
    digest: int  # of the point as the method proposed it
    point: Points  # as the objective saw it
    value: float
    violation: float  # of all constraints together; NaN if one of them raised an exception
    constraints: NDArray[np.float64]
    status: Status
    seconds: float
    error: str

    @property
    def was_evaluated(self) -> bool:
        """Whether the point reached the objective."""
        return self.status not in _UNEVALUATED and not math.isnan(self.violation)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle is slow with small arrays and with enums, and the coordinator would pay for it."""
        arrays = self.point.tobytes(), self.point.dtype.char, self.constraints.tolist()
        numbers = self.value, self.violation, int(self.status), self.seconds
        return _unpickled_record, (self[:4], *arrays, *numbers, self.error)


_STATUSES = list(Status)


def _unpickled_record(
    ids: tuple[int, int, int, int],
    point: bytes,
    dtype: str,
    components: list[float],
    value: float,
    violation: float,
    status: int,
    seconds: float,
    error: str,
) -> Record:
    x = np.frombuffer(point, dtype)
    constraints = np.array(components) if components else NO_CONSTRAINTS
    return Record(*ids, x, value, violation, constraints, _STATUSES[status], seconds, error)


def digest_of(point: Points) -> int:
    """A checksum, which tells whether a record is of the point that is now proposed."""
    return zlib.crc32(point.tobytes())


class RecordSink:
    """Takes records as evaluations finish. This one drops them; a journal keeps them.

    It also hears how many evaluations are started, which later tells how many were lost.
    """

    #: Whether it is worth building records for this sink.
    is_keeping = False
    #: Whether what it is told would outlive this process at once, rather than after a time slice.
    is_durable = True
    #: How many more records are wanted however little they cost.
    room: float = 0

    def append(self, records: Sequence[Record], started: int = 0) -> None:
        """Take both, and return once they would outlive this process."""

    def count(self, started: int) -> None:
        """Take a count of cheap evaluations. It may be held back until :meth:`flush`."""

    def flush(self) -> None:
        """Pass on what was held back."""
