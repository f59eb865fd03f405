"""The evaluator behind ``ask`` and ``tell``: the caller evaluates, whenever it likes."""

import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands.evaluation import screening
from islands.evaluation.evaluator import Reply
from islands.evaluation.outcomes import Outcomes, Task
from islands.evaluation.records import Points, Record, Status
from islands.problems import calls
from islands.problems.objective import Objective


class CallerEvaluator:
    """Takes every task at once. Feasible points are due until their values are posted.

    ``told`` has (point, value) pairs for points that are about to be proposed again. Equal points
    may be due several times over.
    """

    takes_whole_requests = True
    workers = 1
    free = sys.maxsize

    def __init__(self, objective: Objective, told: Iterable[Any] = ()) -> None:
        self._objective = objective
        self._replies: list[Reply] = []
        # By the bytes of the user's point: its tasks, each with a record that lacks the value.
        self._due: dict[bytes, list[tuple[Task, Record]]] = {}
        self._told: dict[bytes, list[float]] = {}
        for point, value in told:
            self._told.setdefault(np.array(point, objective.box.dtype).tobytes(), []).append(value)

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
                self._replies.append(Reply(single, [record._replace(value=self._told[key].pop(0))]))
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

    def post(self, points: Points, values: list[float]) -> None:
        """Hand in values. If any point is not due, none is taken."""
        keys = [point.tobytes() for point in points]
        for key, count in Counter(keys).items():
            if count > len(self._due.get(key, ())):
                raise SettingError(
                    f"the point {calls.listed(points[keys.index(key)])} is not due: it was told "
                    "before, or is not exactly as ask() gave it"
                )
        for key, value in zip(keys, values, strict=True):
            task, record = self._due[key].pop(0)
            self._replies.append(Reply(task, [record._replace(value=value)]))
            if not self._due[key]:
                del self._due[key]

    def unused(self) -> list[tuple[list[float], float]]:
        """The pairs of ``told`` whose points have not been proposed again."""
        dtype = self._objective.box.dtype
        told = self._told.items()
        return [(np.frombuffer(key, dtype).tolist(), v) for key, values in told for v in values]
