"""Scoring by values that the caller hands in."""

from collections import Counter
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands.archipelago.setup import Setup
from islands.kernels.cuda.gpu import Gpu
from islands.problems import calls
from islands.problems.objective import Objective
from islands.problems.scorer import Findings, Points, Scorer, Scoring
from islands.runtime.workshop import Workshop


class Mailbox(Scorer):
    """Looks values up by their point, and notes the points that have none yet.

    ``told`` is what :meth:`waiting` gave. Equal points may be due several times over.
    """

    def __init__(self, objective: Objective, told: list[Any]) -> None:
        super().__init__(objective)
        self._dtype, self._dim = objective.box.dtype, objective.box.dim
        self._values: dict[bytes, list[float]] = {}
        self._asked: dict[bytes, list[bytes]] = {}  # for each cohort's request, its points left
        self.unanswered = 0  # the requests that have come up short
        for point, value in told:
            self._values.setdefault(np.array(point, self._dtype).tobytes(), []).append(value)

    def score(self, points: Points, counts: list[int], deadline: float, found: Findings) -> None:
        """Take all points at once, so that all are due together."""
        if self._objective.constraints:
            self.score_constrained(points, deadline, found)
        else:
            self.evaluate(self._objective.decode(points), deadline, found)

    def evaluate(self, points: Points, deadline: float, found: Findings) -> None:
        """Add the values up to the first that is missing."""
        keys = [point.tobytes() for point in points]
        for number, key in enumerate(keys):
            if key not in self._values:
                self._asked[b"".join(keys[number:])] = keys[number:]
                self.unanswered += 1
                return
            found.scores.append(self._values[key].pop(0))
            if not self._values[key]:
                del self._values[key]

    def forget_due(self) -> None:
        """Start the list of requests anew."""
        self._asked = {}

    def due(self) -> Points:
        """The points that were asked for and have no value."""
        told, keys = Counter({key: len(each) for key, each in self._values.items()}), []
        for key in (key for request in self._asked.values() for key in request):
            told[key] -= 1
            if told[key] < 0:
                keys.append(key)
        return np.frombuffer(b"".join(keys), self._dtype).reshape(-1, self._dim).copy()

    def post(self, points: Points, values: list[float]) -> None:
        """Hand in values. If any point is not due, none is taken."""
        due = Counter(point.tobytes() for point in self.due())
        for point in points:
            due[point.tobytes()] -= 1
            if due[point.tobytes()] < 0:
                raise SettingError(
                    f"the point {calls.listed(point)} is not due: it was told before, or is not "
                    "exactly as ask() gave it"
                )
        for point, value in zip(points, values, strict=True):
            self._values.setdefault(point.tobytes(), []).append(value)

    def waiting(self) -> list[Any]:
        """The (point, value) pairs that were told ahead of their turn."""
        pairs = (
            (np.frombuffer(key, self._dtype).tolist(), each) for key, each in self._values.items()
        )
        return [(point, value) for point, values in pairs for value in values]


class MailWorkshop(Workshop):
    """A workshop whose points all go to a mailbox."""

    def __init__(self, objective: Objective, setup: Setup, mailbox: Mailbox) -> None:
        super().__init__(objective, setup)
        self._mailbox = mailbox

    def scoring(self, gpu: Gpu | None) -> Scoring:
        """The mailbox."""
        return self._mailbox
