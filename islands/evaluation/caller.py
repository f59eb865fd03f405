"""The evaluator behind ``ask`` and ``tell``: the caller evaluates, whenever it likes."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from islands.evaluation import screening
from islands.evaluation.evaluator import Reply
from islands.evaluation.outcomes import Outcomes, Task
from islands.evaluation.records import Points, Record, Status
from islands.problems.objective import Objective


class CallerEvaluator:
    """Takes every task at once. Feasible points are due until their values are posted.

    ``told`` has (point, value, *constraints) for points that are about to be proposed again. Equal
    points may be due several times over.
    """

    takes_whole_requests = True
    is_remote = False
    workers = 1
    free = sys.maxsize

    def __init__(self, objective: Objective, told: Iterable[Any] = ()) -> None:
        self._objective = objective
        self._replies: list[Reply] = []
        # By the bytes of the user's point: its tasks, each with a record that lacks the value.
        self._due: dict[bytes, list[tuple[Task, Record]]] = {}
        self._told: dict[bytes, list[list[float]]] = {}
        self._proposed: dict[tuple[int, int], Points] = {}  # the points that were told as others
        for point, *outcome in told:
            self._told.setdefault(np.array(point, objective.box.dtype).tobytes(), []).append(
                outcome
            )

    def start(self, task: Task) -> None:
        """See :class:`Evaluator`."""
        screened = screening.screen(self._objective, task.points)
        count = len(screened.feasible)
        outcomes = Outcomes(is_detailed=True)
        screened.merge(Outcomes(values=[np.nan] * count, seconds=[0.0] * count), outcomes)
        for row, record in enumerate(outcomes.records([task])):
            single = task.part(row, row + 1)
            key = record.point.tobytes()
            if record.status is not Status.OK:
                self._replies.append(Reply(single, [record]))
            elif self._told.get(key):
                value, *limits = self._told[key].pop(0)
                self._replies.append(Reply(single, [self._completed(record, value, limits)]))
            else:
                self._due.setdefault(key, []).append((single, record))

    def collect(self, until: float) -> list[Reply]:
        """See :class:`Evaluator`. It never waits."""
        replies, self._replies = self._replies, []
        return replies

    @property
    def has_replies(self) -> bool:
        """Whether :meth:`collect` would give any."""
        return bool(self._replies)

    def due(self) -> Points:
        """The points that have no value yet."""
        box = self._objective.box
        joined = b"".join(key * len(waiting) for key, waiting in self._due.items())
        return np.frombuffer(joined, box.dtype).reshape(-1, box.dim).copy()

    def is_due(self, point: Points) -> bool:
        """Whether it waits for a value."""
        return point.tobytes() in self._due

    def post(
        self, point: Points, value: float, limits: Any = (), told_as: Points | None = None
    ) -> None:
        """Hand in a due point's value, and the constraints that came with it."""
        key = point.tobytes()
        task, record = self._due[key].pop(0)
        if not self._due[key]:
            del self._due[key]
        record = self._completed(record, value, limits)
        self._replies.append(
            Reply(task, [record if told_as is None else record._replace(point=told_as)])
        )
        if told_as is not None:
            self._proposed[task.island, task.first] = point

    def told_of(self, records: Iterable[Record]) -> list[tuple[Any, ...]]:
        """What ``told`` must be for a search that is to propose these records' points again."""
        dtype, count = self._objective.box.dtype, self._objective.n_constraints
        told = [
            (
                self._proposed.get((record.island, record.number), record.point).tolist(),
                record.value,
                *record.constraints[len(record.constraints) - count :].tolist(),
            )
            for record in records
            if record.was_evaluated
        ]
        unused = self._told.items()
        return told + [
            (np.frombuffer(x, dtype).tolist(), *row) for x, rows in unused for row in rows
        ]

    def _completed(self, record: Record, value: float, limits: Any) -> Record:
        if not len(limits):
            return record._replace(value=value)
        own = np.array(limits, np.float64)
        return record._replace(
            value=value,
            violation=float(self._objective.violation(own[None])[0]),
            constraints=np.concatenate([record.constraints[: -len(own)], own]),
        )
