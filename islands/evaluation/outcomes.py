"""What became of a run of points, in the form that is cheapest to collect.

Building a record costs more than a cheap evaluation does, so it is left until one is wanted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.records import NO_CONSTRAINTS, Points, Record, Status, digest_of
from islands.problems import calls


class Failure(NamedTuple):
    """A point that was skipped."""

    point: Points
    status: Status
    reason: str


class Task(NamedTuple):
    """Consecutive points of one island, as its method proposed them."""

    island: int
    first: int  # the number of the first point's evaluation
    season: int
    points: Points

    def part(self, start: int, stop: int | None = None) -> "Task":
        """Some of its points."""
        return Task(self.island, self.first + start, self.season, self.points[start:stop])

    def __reduce__(self) -> tuple[Any, ...]:
        """As for a record."""
        points = self.points
        return _unpickled_task, (self[:3], points.tobytes(), points.dtype.char, len(points))


def _unpickled_task(ids: tuple[int, int, int], points: bytes, dtype: str, count: int) -> Task:
    return Task(*ids, np.frombuffer(points, dtype).reshape(count, -1))


@dataclass(slots=True)
class Outcomes:
    """Lists with an item for each point so far, or with the rows of some of them."""

    is_detailed: bool = False  # whether `points`, `seconds` and `constraints` are collected
    values: list[float] = field(default_factory=list)
    violations: list[float] = field(default_factory=list)  # empty without constraints
    unevaluated: list[int] = field(default_factory=list)  # never reached the objective
    failures: dict[int, Failure] = field(default_factory=dict)
    points: list[Points] = field(default_factory=list)  # in runs; empty if none was changed
    seconds: list[float] = field(default_factory=list)
    constraints: list[NDArray[np.float64]] = field(default_factory=list)
    # By row, the constraints that the objective returned beside its value.
    returned: dict[int, NDArray[np.float64]] = field(default_factory=dict)

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Outcomes":
        """As much of ``records`` as an island needs."""
        outcomes = cls()
        for row, record in enumerate(records):
            outcomes.values.append(record.value)
            outcomes.violations.append(record.violation)
            if not record.was_evaluated:
                outcomes.unevaluated.append(row)
            if record.error:
                outcomes.failures[row] = Failure(record.point, record.status, record.error)
        return outcomes

    def fail(self, point: Points, error: BaseException, status: Status = Status.FAILED) -> None:
        """Give the next point the value NaN, and the reason."""
        self.failures[len(self.values)] = Failure(point, status, calls.summary_of(error))
        self.values.append(math.nan)

    def records(self, tasks: Sequence[Task]) -> list[Record]:
        """These outcomes, which must be detailed, as those of the first points of ``tasks``."""
        decoded = np.concatenate(self.points) if self.points else None
        screened_out = set(self.unevaluated)
        records: list[Record] = []
        for task in tasks:
            for offset, proposed in enumerate(task.points[: len(self.values) - len(records)]):
                row = len(records)
                status = Status.INFEASIBLE if row in screened_out else Status.OK
                if row in screened_out and not math.isnan(self.values[row]):
                    status = Status.EARLIER
                failure = self.failures.get(row)
                records.append(
                    Record(
                        island=task.island,
                        number=task.first + offset,
                        season=task.season,
                        digest=digest_of(proposed),
                        point=proposed if decoded is None else decoded[row],
                        value=float(self.values[row]),
                        violation=self.violations[row] if self.violations else 0.0,
                        constraints=self.constraints[row] if self.constraints else NO_CONSTRAINTS,
                        status=failure.status if failure else status,
                        seconds=self.seconds[row],
                        error=failure.reason if failure else "",
                    )
                )
        return records
