"""The layout of the memory through which the shards of one machine migrate by themselves."""

import math
import mmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.methods.base import migrant_width
from islands.runtime.transport.shared_memory import Address

_BARRIER_BYTES = 128  # so that it has its cache lines to itself


class Views(NamedTuple):
    """The parts of the memory."""

    barrier: NDArray[np.int64]
    migrants: NDArray[np.float64]  # (season, island, slot, migrant), as each season begins
    traces: NDArray[np.float64]  # (shard, iteration)


class Exchange(NamedTuple):
    """A run of seasons, at the start of each of which all shards meet."""

    address: Address
    seasons: int  # at most
    length: int  # of each, in iterations
    shards: int
    n_islands: int
    dim: int
    routes: NDArray[np.int64]  # as in Seasons
    target: float

    def views(self, buffer: mmap.mmap) -> Views:
        """``buffer`` is the memory at ``address``."""
        shape = self.seasons, self.n_islands, 2, migrant_width(self.dim)
        after = _BARRIER_BYTES + 8 * math.prod(shape)
        return Views(
            np.ndarray(1, np.int64, buffer),
            np.ndarray(shape, np.float64, buffer, _BARRIER_BYTES),
            np.ndarray((self.shards, self.seasons * self.length), np.float64, buffer, after),
        )


def seasons_that_fit(size: int, length: int, shards: int, n_islands: int, dim: int) -> int:
    """In so many bytes."""
    return (size - _BARRIER_BYTES) // (8 * (n_islands * 2 * migrant_width(dim) + shards * length))
