"""All that a journal holds, read a part at a time so that a large one is not copied whole."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.evaluations import Evaluations
from islands.evaluation.known import distinct_rows

_PART_BYTES, _PART_ENTRIES = 2**22, 1024


class Contents:
    """The evaluations of ``sources``, each of which can be gone through more than once.

    One that was written twice is there once. They are ranked by season, island and number.
    """

    def __init__(self, sources: Sequence[Iterable[Evaluations]]) -> None:
        self._sources = sources
        names = "island", "number", "digest", "season"
        columns = [[part[name].copy() for name in names] for part in self._parts()]
        *ids, seasons = map(np.concatenate, zip(*columns or [[[]] * len(names)], strict=True))
        del columns
        kept = distinct_rows(*ids)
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
        return gathered(part for source in self._sources for part in source)


def gathered(entries: Iterable[Evaluations]) -> Iterator[Evaluations]:
    """Small entries joined into parts of a few megabytes."""
    waiting: list[Evaluations] = []
    size = 0
    for entry in entries:
        waiting.append(entry)
        size += entry.rows.nbytes
        if size >= _PART_BYTES or len(waiting) >= _PART_ENTRIES:
            yield Evaluations.join(waiting)
            waiting, size = [], 0
    if waiting:
        yield Evaluations.join(waiting)
