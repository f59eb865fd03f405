"""Evaluations that finished before their islands were set back, and so need not be made again."""

from collections.abc import Callable, Collection

import numpy as np

from islands.evaluation.evaluations import Evaluations, Proposals, Status, digests_of


class Known:
    """Those read from a journal, or kept in case a worker is lost.

    Adding is cheap, since most are never needed. The index is built at the first lookup.
    """

    def __init__(self, done: Evaluations | None = None) -> None:
        self._parts: list[Evaluations] = []
        self._index: dict[int, dict[int, list[int]]] | None = None  # island, number: rows
        #: Those that were dropped because the search now proposes another point under their id.
        self.mismatches: list[Evaluations] = []
        self.add(done)

    def __bool__(self) -> bool:
        return bool(self._parts if self._index is None else self._index)

    def add(self, done: Evaluations | None) -> None:
        """Keep ``done`` until they are taken."""
        if done:
            self._drop_taken()
            self._parts.append(done)

    def all(self) -> Evaluations | None:
        """Those that have not been taken, each once."""
        self._indexed()
        self._drop_taken()
        return self._parts[0] if self._parts else None

    def of(self, islands: Collection[int]) -> Evaluations | None:
        """Those of some islands."""
        done = self.all()
        return done and done[np.isin(done["island"], list(islands))]

    def keep(self, is_wanted: Callable[[Evaluations], np.ndarray]) -> None:
        """Keep only the rows that a function marks."""
        self._drop_taken()
        done, self._parts = self._parts and Evaluations.join(self._parts), []
        self.add(done[is_wanted(done)] if done else None)

    def has_any_below(self, islands: list[int], numbers: list[int]) -> bool:
        """Whether one of ``islands`` has a known evaluation before its item of ``numbers``."""
        index = self._indexed()
        pairs = zip(islands, numbers, strict=True)
        return any(next(iter(index.get(island, ())), limit) < limit for island, limit in pairs)

    def take(self, proposals: Proposals) -> tuple[Evaluations | None, Proposals]:
        """Remove and return the evaluations of ``proposals``, and the proposals that have none."""
        if not self:
            return None, proposals
        index, rows, is_new = self._indexed(), [], np.ones(len(proposals), bool)
        stored, digests = self._parts[0]["digest"], digests_of(proposals.points)
        for at, (island, number) in enumerate(proposals.ids()):
            for row in index.get(island, {}).pop(number, ()):
                if stored[row] == digests[at]:
                    rows.append(row)
                    is_new[at] = False
                elif self._parts[0]["status"][row] != Status.REPEATED:
                    self.mismatches.append(self._parts[0][np.array([row])])
            if not index.get(island, True):
                del index[island]
        return self._parts[0][np.array(rows)] if rows else None, proposals[is_new]

    def _indexed(self) -> dict[int, dict[int, list[int]]]:
        """Each island's numbers ascend. An id has a row for each point that was proposed for it."""
        if self._index is None:
            self._index = {}
            if self._parts:
                self._parts = [done := Evaluations.join(self._parts)]
                rows = distinct_rows(done["island"], done["number"], done["digest"])
                for row, (island, number) in zip(rows.tolist(), done[rows].ids(), strict=True):
                    self._index.setdefault(island, {}).setdefault(number, []).append(row)
        return self._index

    def _drop_taken(self) -> None:
        index, self._index = self._index, None
        if index is not None:
            left = [row for own in index.values() for rows in own.values() for row in rows]
            self._parts = [self._parts[0][np.array(left)]] if left else []


def distinct_rows(islands: np.ndarray, numbers: np.ndarray, digests: np.ndarray) -> np.ndarray:
    """The last row for each evaluation, by island and number. A replay may have repeated some."""
    order = np.lexsort((numbers, islands))
    if (np.diff(numbers[order]) | np.diff(islands[order])).all():  # sorting digests is slow
        return order
    order = np.lexsort((digests, numbers, islands))
    is_last = np.zeros(len(order), bool)
    is_last[-1:] = True
    for column in (islands, numbers, digests):
        in_order = column[order]
        is_last[:-1] |= in_order[1:] != in_order[:-1]
    return order[is_last]
