"""All that a journal holds, read a part at a time so that a large one is not copied whole."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.evaluations import NO_ISLAND, Evaluations, Status
from islands.evaluation.known import distinct_rows

# A part fits in a core's cache, and has few enough entries that their overhead does not add up.
_PART_BYTES, _PART_ENTRIES = 2**19, 256


class Contents:
    """The evaluations of ``sources``, each of which can be gone through more than once.

    One that was written twice is there once, and only a replay ``keeps_repeats``. They are ranked
    by season, island and number.
    """

    def __init__(
        self, sources: Sequence[Iterable[Evaluations]], keeps_repeats: bool = False
    ) -> None:
        self._sources = sources
        names = "island", "number", "digest", "season", "status"
        columns = [[part[name].copy() for name in names] for part in self._parts()]
        *ids, seasons, statuses = map(
            np.concatenate, zip(*columns or [[np.empty(0, int)] * 5], strict=True)
        )
        del columns
        kept = distinct_rows(*ids)
        kept = kept if keeps_repeats else kept[statuses[kept] != Status.REPEATED]
        #: The rows of the sources, and those of the evaluations that no island proposed.
        self.written, self.unasked = len(seasons), int((ids[0][kept] == NO_ISLAND).sum())
        self._ranks = np.full(len(seasons), len(kept))
        self._ranks[kept[seasons[kept].argsort(kind="stable")]] = np.arange(len(kept))
        self._length = len(kept)

    def __len__(self) -> int:
        return self._length

    def ranked(self, most: float = np.inf) -> Iterator[tuple[NDArray[np.int64], Evaluations]]:
        """The first ``most`` evaluations in parts, each with its rows' ranks."""
        first = 0
        for part in self._parts():
            ranks = self._ranks[first : first + len(part)]
            first += len(part)
            is_kept = ranks < min(most, self._length)
            yield (ranks, part) if is_kept.all() else (ranks[is_kept], part[is_kept])

    def _parts(self) -> Iterator[Evaluations]:
        return _gathered(part for source in self._sources for part in source)


class Parts:
    """Evaluations in memory. Small entries are joined into parts as they come."""

    def __init__(self) -> None:
        self.whole: list[Evaluations] = []
        self._loose: list[Evaluations] = []
        self._loose_bytes = 0

    def add(self, entry: Evaluations) -> None:
        """Take the next entry."""
        self._loose.append(entry)
        self._loose_bytes += entry.rows.nbytes
        if self._loose_bytes >= _PART_BYTES or len(self._loose) >= _PART_ENTRIES:
            self.whole.append(Evaluations.join(self._loose))
            self._loose, self._loose_bytes = [], 0

    def all(self) -> list[Evaluations]:
        """The parts so far."""
        return self.whole + ([Evaluations.join(self._loose)] if self._loose else [])


def _gathered(entries: Iterable[Evaluations]) -> Iterator[Evaluations]:
    parts = Parts()
    for entry in entries:
        parts.add(entry)
        if parts.whole:
            yield parts.whole.pop()
    yield from parts.all()
