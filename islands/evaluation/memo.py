"""The outcomes of a wholly discrete space's points, so that none is evaluated twice."""

import hashlib
import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.outcomes import Task
from islands.evaluation.records import NO_CONSTRAINTS, Points, Record, Status, digest_of
from islands.problems.objective import Objective

#: The points that are remembered. Later ones may be evaluated again.
MOST_POINTS = 1_000_000

_ENTRY = struct.Struct("<16sdd")  # a point's key, its value and its violation
_Outcome = tuple[float, float]


class Memo:
    """The first island to propose a point has it evaluated. Any other gets a ``REPEATED`` record.

    Which island is first may depend on timing, but no value and no total does. Only outcomes that
    their island has been told are saved; the journal has the others.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._told: dict[bytes, _Outcome] = {}
        self._saved = bytearray()  # the same, packed
        self._early: dict[bytes, _Outcome] = {}  # finished, and not told yet
        self._followers: dict[bytes, list[Task]] = {}  # who else waits for a point under way
        self._keys: dict[tuple[int, int], bytes] = {}  # by the island and number that evaluate it
        self.repeats = 0  # the repeated records that islands have been told

    @property
    def is_complete(self) -> bool:
        """Whether it holds every point of the space."""
        return len(self._told) >= self._objective.size

    def saved(self) -> NDArray[np.uint8]:
        """Its contents, for a snapshot."""
        return np.frombuffer(bytes(self._saved), np.uint8)

    def restore(self, saved: NDArray[np.uint8], repeats: int) -> None:
        """Take in what :meth:`saved` gave."""
        self.repeats = repeats
        for key, value, violation in _ENTRY.iter_unpack(saved.tobytes()):
            self._keep(key, (value, violation))

    def begin(self, known: Iterable[Record]) -> None:
        """Start with nothing under way. ``known`` are finished, and will be proposed again."""
        self._followers.clear()
        for record in known:
            if record.status is not Status.REPEATED and not math.isnan(record.violation):
                (key,) = self._keys_of_decoded(record.point[None])
                self._early[key] = record.value, record.violation

    def claim(self, task: Task, is_missing: list[bool]) -> list[Record]:
        """The records of the task's repeats that can be given at once.

        ``is_missing`` says which points have no record yet. Only those that are now to be evaluated
        stay marked in it.
        """
        repeats = []
        for row, key in enumerate(self._keys_of(task.points)):
            if key is None:
                continue
            outcome = self._told.get(key) or self._early.get(key)
            if not is_missing[row]:
                self._keys[task.island, task.first + row] = key
            elif outcome:
                is_missing[row] = False
                repeats.append(_repeat(task, row, outcome))
            elif key in self._followers:
                is_missing[row] = False
                self._followers[key].append(task.part(row, row + 1))
            else:
                self._followers[key] = []
                self._keys[task.island, task.first + row] = key
        return repeats

    def finish(self, records: Sequence[Record]) -> list[Record]:
        """Note new records, and return those of the repeats that waited for them."""
        repeats = []
        for record in records:
            if key := self._keys.get((record.island, record.number)):
                outcome = self._early[key] = record.value, record.violation
                repeats += [_repeat(task, 0, outcome) for task in self._followers.pop(key, ())]
        return repeats

    def note_told(self, records: Sequence[Record]) -> None:
        """An island is told these."""
        for record in records:
            key = self._keys.pop((record.island, record.number), None)
            if record.status is Status.REPEATED:
                self.repeats += 1
            elif key:
                self._early.pop(key, None)
                self._keep(key, (record.value, record.violation))

    def learn(self, point: Points, value: float, violation: float) -> None:
        """Take in an evaluation that no island asked for."""
        self._keep(self._keys_of_decoded(point[None])[0], (value, violation))

    def __contains__(self, point: Points) -> bool:
        (key,) = self._keys_of_decoded(point[None])
        return key in self._told or key in self._early

    def _keep(self, key: bytes, outcome: _Outcome) -> None:
        if key not in self._told and len(self._told) < MOST_POINTS:
            self._told[key] = outcome
            self._saved += _ENTRY.pack(key, *outcome)

    def _keys_of(self, points: Points) -> Sequence[bytes | None]:
        """None for a point at which a constraint raises. The worker then reports that."""
        try:
            return self._keys_of_decoded(self._objective.decode(points))
        except Exception:
            return [None] if len(points) == 1 else [self._keys_of(x[None])[0] for x in points]

    def _keys_of_decoded(self, points: NDArray[Any]) -> list[bytes]:
        numbers = self._objective.numbers(points) + 0.0
        return [hashlib.blake2b(row.tobytes(), digest_size=16).digest() for row in numbers]


def _repeat(task: Task, row: int, outcome: _Outcome) -> Record:
    point = task.points[row]
    ids = task.island, task.first + row, task.season, digest_of(point)
    return Record(*ids, point, *outcome, NO_CONSTRAINTS, Status.REPEATED, 0.0, "")
