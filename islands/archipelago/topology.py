"""Who feeds island i."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from islands import _graphs
from islands.kernels import philox

Islands = NDArray[np.int64]


class Topology(ABC):
    """The sources of each of at least two islands."""

    @abstractmethod
    def one_source(self, season: int) -> Islands:
        """A source for each island, such that every island feeds exactly one other."""

    def sources(self, season: int) -> Islands:
        """All sources of each island, in ascending order, as (island, source)."""
        return self.one_source(season)[:, None]


class _Fixed(Topology):
    def __init__(self, sources: Islands) -> None:
        self._sources = sources
        self._in_order = np.sort(sources, axis=1)

    def one_source(self, season: int) -> Islands:
        return self._sources[:, (season - 1) % self._sources.shape[1]]

    def sources(self, season: int) -> Islands:
        return self._in_order


class _Full(Topology):
    def __init__(self, count: int) -> None:
        self._count = count

    def one_source(self, season: int) -> Islands:
        distance = 1 + (season - 1) % (self._count - 1)
        return np.arange(-distance, self._count - distance) % self._count

    def sources(self, season: int) -> Islands:
        others = np.arange(self._count - 1)
        return others + (others >= np.arange(self._count)[:, None])


class _Random(Topology):
    """A one-way ring through the islands, in a new random order each season."""

    def __init__(self, count: int, key: int) -> None:
        self._count, self._key = count, key
        self._before = np.arange(-1, count - 1)
        self.one_source(0)  # loads the generator before the run's clock starts

    def one_source(self, season: int) -> Islands:
        draws = philox.uniform(self._key, philox.TOPOLOGY, season, self._count)
        order = draws.argsort(kind="stable")
        sources = np.empty(self._count, np.int64)
        sources[order] = order[self._before]
        return sources


# Each takes the number of islands and the run's random key.
TOPOLOGIES: dict[str, Callable[[int, int], Topology]] = {
    "random": _Random,
    "ring": lambda count, key: _Fixed(_graphs.ring(count)),
    "torus": lambda count, key: _Fixed(_graphs.torus(count)),
    "full": lambda count, key: _Full(count),
}
