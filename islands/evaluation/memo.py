"""The outcomes of points with discrete variables, so that none is evaluated twice."""

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.evaluations import Evaluations, Id, Points, Proposals, Status
from islands.problems.objective import Objective

#: The points that are remembered. Later ones may be evaluated again.
MOST_POINTS = 1_000_000

_KEY_BYTES = 16


class Memo:
    """The first island to propose a point has it evaluated. Any other gets a ``REPEATED`` row.

    Which island is first may depend on timing, but no value and no total does. An *outcome* is the
    bytes of a point's objectives and its violation.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._width = len(objective.signs) + 1
        self._outcomes: dict[bytes, bytes] = {}
        self._journalled: dict[bytes, bytes] = {}  # finished, and yet to be proposed again
        self._followers: dict[bytes, list[Proposals]] = {}  # who else waits for a point under way
        self._keys: dict[Id, bytes] = {}  # of the points under way
        #: The proposals that it has answered.
        self.repeats = 0

    @property
    def is_complete(self) -> bool:
        """Whether it holds every point of the space."""
        return len(self._outcomes) >= self._objective.size

    def saved(self, early: Evaluations | None) -> tuple[NDArray[np.uint8], int]:
        """Its contents and the count of repeats, for a snapshot.

        The ``early`` evaluations count in no island yet, so they are left to the journal.
        """
        entries, repeats = self._outcomes.copy(), self.repeats
        if early:
            is_repeat = early["status"] == Status.REPEATED
            repeats -= int(is_repeat.sum())
            for key in _keys_of(early["point"][~is_repeat]):
                entries.pop(key, None)
        return np.frombuffer(b"".join(map(b"".join, entries.items())), np.uint8), repeats

    def restore(self, saved: NDArray[np.uint8], repeats: int) -> None:
        """Take in what :meth:`saved` gave."""
        self.repeats = repeats
        for entry in map(bytes, saved.reshape(-1, _KEY_BYTES + 8 * self._width)):
            self._outcomes[entry[:_KEY_BYTES]] = entry[_KEY_BYTES:]

    def begin(self, known: Evaluations | None) -> None:
        """Start with nothing under way. ``known`` are finished, and will be proposed again."""
        self._followers.clear()
        if known:
            known = known[~np.isnan(known["violation"])]
            self._journalled.update(zip(_keys_of(known["point"]), _outcomes_of(known), strict=True))

    def claim(self, proposals: Proposals) -> tuple[Evaluations | None, Proposals]:
        """The repeats that can be answered at once, and the points that are to be evaluated."""
        is_new, repeated, outcomes = np.ones(len(proposals), bool), [], []
        keys = self._keys_of_proposed(proposals.points)
        for row, (key, own_id) in enumerate(zip(keys, proposals.ids(), strict=True)):
            if key is None:
                continue
            if outcome := self._outcomes.get(key) or self._journalled.get(key):
                is_new[row] = False
                repeated.append(row)
                outcomes.append(outcome)
            elif key in self._followers:
                is_new[row] = False
                self._followers[key].append(proposals[row : row + 1])
            else:
                self._followers[key], self._keys[own_id] = [], key
        repeats = self._repeated(proposals[np.array(repeated)], outcomes) if repeated else None
        return repeats, proposals[is_new]

    def finish(self, done: Evaluations) -> list[Evaluations]:
        """Note the evaluations of claimed points, and return the repeats that waited for them."""
        repeats = []
        for own_id, outcome in zip(done.ids(), _outcomes_of(done), strict=True):
            if key := self._keys.pop(own_id, None):
                self._keep(key, outcome)
                repeats += [self._repeated(each, [outcome]) for each in self._followers.pop(key)]
        return repeats

    def learn(self, done: Evaluations) -> None:
        """Take in evaluations that were not claimed."""
        done = done[~np.isnan(done["violation"])]
        for key, outcome in zip(_keys_of(done["point"]), _outcomes_of(done), strict=True):
            self._keep(key, outcome)

    def replay(self, done: Evaluations) -> None:
        """Take in evaluations that a journal has, and count those that were repeats."""
        self.repeats += int((done["status"] == Status.REPEATED).sum())
        self.learn(done)

    def __contains__(self, numbers: Points) -> bool:
        return _keys_of(numbers[None])[0] in self._outcomes

    def _keep(self, key: bytes, outcome: bytes) -> None:
        if len(self._outcomes) < MOST_POINTS:
            self._outcomes.setdefault(key, outcome)

    def _repeated(self, proposals: Proposals, outcomes: list[bytes]) -> Evaluations:
        self.repeats += len(proposals)
        table = np.frombuffer(b"".join(outcomes)).reshape(-1, self._width)
        numbers = self._objective.numbers(proposals.points)
        repeats = Evaluations.blank(proposals, numbers, self._width - 1)
        repeats["objectives"][:], repeats["violation"][:] = table[:, :-1], table[:, -1]
        repeats["status"][:] = Status.REPEATED
        return repeats

    def _keys_of_proposed(self, points: Points) -> Sequence[bytes | None]:
        """None for a point at which a constraint raises. The worker then reports that."""
        try:
            return _keys_of(self._objective.numbers(self._objective.decode(points)))
        except Exception:
            if len(points) == 1:
                return [None]
            return [self._keys_of_proposed(point[None])[0] for point in points]


def _keys_of(numbers: NDArray[np.float64]) -> list[bytes]:
    return [hashlib.blake2b(x.tobytes(), digest_size=_KEY_BYTES).digest() for x in numbers + 0.0]


def _outcomes_of(done: Evaluations) -> list[bytes]:
    return list(map(bytes, np.column_stack([done["objectives"], done["violation"]])))
