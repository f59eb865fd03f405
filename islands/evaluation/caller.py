"""The evaluator behind ``ask`` and ``tell``: the caller evaluates, whenever it likes."""

import sys
from collections.abc import Iterable
from typing import Any, TypedDict

import numpy as np
from typing_extensions import override

from islands.evaluation import screening
from islands.evaluation.evaluations import Evaluations, Id, Points, Proposals, Status, digests_of
from islands.evaluation.evaluator import Evaluator, Reply
from islands.problems.objective import Objective
from islands.problems.outputs import columns_of


class Answer(TypedDict):
    """What the caller told for one due point, as plain data."""

    due: list[float]  # the decoded point that it answers
    point: list[float] | None  # the numbers that were told, if they are not that point's
    value: float | list[float]
    limits: list[float]  # the constraints that came with the value
    outputs: dict[str, Any]


class CallerEvaluator(Evaluator):
    """Takes every batch at once. Feasible points are due until their answers are posted.

    ``answers`` are for points that are about to be proposed again. Equal points may be due several
    times over.
    """

    takes_whole_batches = True
    is_remote = False
    workers = 1

    def __init__(self, objective: Objective, answers: Iterable[Answer] = ()) -> None:
        self._objective = objective
        #: The most points that are to be due at once.
        self.capacity = sys.maxsize
        self.due_count = 0
        self._replies: list[Reply] = []
        # By the bytes of a decoded point: its proposals, each with an evaluation that has no value.
        self._due: dict[bytes, list[tuple[Proposals, Evaluations]]] = {}
        self._unused: dict[bytes, list[Answer]] = {}
        self._posted: dict[int, dict[Id, Answer]] = {}  # by island, for its latest batch
        for answer in answers:
            self._unused.setdefault(self._key(answer["due"]), []).append(answer)

    @property
    @override
    def free(self) -> int:
        return max(0, self.capacity - self.due_count)

    @override
    def start(self, task: Proposals) -> None:
        done, decoded = screening.screen(self._objective, task)
        done["digest"][:] = digests_of(task.points)
        self._posted[task.islands.item(0)] = {}
        for row, point in enumerate(decoded):
            single, own, key = task[row : row + 1], done[np.array([row])], point.tobytes()
            if own["status"][0] != Status.OK:
                self._replies.append(Reply(single, own))
                continue
            self._due.setdefault(key, []).append((single, own))
            self.due_count += 1
            if self._unused.get(key):
                self.post(self._unused[key].pop(0))

    @override
    def collect(self, until: float) -> list[Reply]:
        replies, self._replies = self._replies, []
        return replies

    @property
    def has_replies(self) -> bool:
        """Whether :meth:`collect`, which never waits, would give any."""
        return bool(self._replies)

    def due(self) -> Points:
        """The points that have no value yet."""
        box = self._objective.box
        joined = b"".join(key * len(waiting) for key, waiting in self._due.items())
        return np.frombuffer(joined, box.dtype).reshape(-1, box.dim).copy()

    def is_due(self, point: list[float]) -> bool:
        """Whether it waits for a value."""
        return self._key(point) in self._due

    def post(self, answer: Answer) -> Evaluations:
        """Hand in the answer for a due point, and return its evaluation."""
        key = self._key(answer["due"])
        task, done = self._due[key].pop(0)
        self.due_count -= 1
        if not self._due[key]:
            del self._due[key]
        limits, outputs = np.array([answer["limits"]]), columns_of([answer["outputs"]])
        screening.fill(self._objective, done, slice(None), answer["value"], limits, outputs)
        if answer["point"] is not None:
            screening.move(self._objective, done, np.array([answer["point"]]))
        self._replies.append(Reply(task, done))
        self._posted[task.islands.item(0)][task.first_id] = answer
        return done

    def answers_for(self, early: Evaluations | None) -> list[Answer]:
        """What ``answers`` must be for a search that is to propose the ``early`` points again."""
        posted = {own_id: each for own in self._posted.values() for own_id, each in own.items()}
        used = [posted[own_id] for own_id in (early.ids() if early else ()) if own_id in posted]
        return used + [answer for answers in self._unused.values() for answer in answers]

    def _key(self, point: list[float]) -> bytes:
        return np.array(point, self._objective.box.dtype).tobytes()
