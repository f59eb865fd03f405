"""Finished evaluations that their islands have not been told yet."""

import math
from collections.abc import Iterable, Iterator, Mapping

from islands.evaluation.outcomes import Task
from islands.evaluation.records import Record, digest_of


class KnownRecords:
    """Records by island and number: those read from a journal, and those that finished early."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._by_island: dict[int, dict[int, Record]] = {}
        self.add(records)

    def __bool__(self) -> bool:
        return bool(self._by_island)

    def __iter__(self) -> Iterator[Record]:
        return (record for own in self._by_island.values() for record in own.values())

    def add(self, records: Iterable[Record]) -> None:
        """Keep ``records`` until they are taken."""
        for record in records:
            self._by_island.setdefault(record.island, {})[record.number] = record

    def get(self, island: int, number: int) -> Record | None:
        """That record, if it is here."""
        return self._by_island.get(island, {}).get(number)

    def of(self, islands: Iterable[int]) -> list[Record]:
        """Those of some islands."""
        return [record for each in islands for record in self._by_island.get(each, {}).values()]

    def keep_from(self, counts: Mapping[int, int]) -> None:
        """Keep only the records that the islands in ``counts`` have not counted yet."""
        kept = [record for record in self if record.number >= counts.get(record.island, math.inf)]
        self._by_island = {}
        self.add(kept)

    def next_number(self, island: int) -> int | None:
        """The lowest number among the island's records."""
        return min(self._by_island.get(island, ()), default=None)

    def drop_mismatches(self, task: Task) -> int:
        """Forget the island's records if one is of another point than ``task`` has; count them.

        That happens when a run whose course depends on timing is resumed.
        """
        own = self._by_island.get(task.island, {})
        for number, point in enumerate(task.points if own else (), task.first):
            if number in own and own[number].digest != digest_of(point):
                return len(self._by_island.pop(task.island))
        return 0

    def take(self, task: Task) -> list[Record]:
        """Remove and return the records of the first points of ``task``, up to the first gap."""
        own = self._by_island.get(task.island, {})
        records = []
        for number in range(task.first, task.first + len(task.points)):
            if number not in own:
                break
            records.append(own.pop(number))
        if not own:
            self._by_island.pop(task.island, None)
        return records
