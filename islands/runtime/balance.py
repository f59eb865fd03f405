"""Which worker gets which islands."""

import heapq
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.legs import Rows


def share_out(sizes: NDArray[np.int64], speeds: Sequence[float]) -> list[Rows]:
    """The islands of each worker, such that all finish together. Each gets one while any is left.

    The largest island goes first, to whichever worker would finish it soonest.
    """
    shares: list[list[int]] = [[] for _ in speeds]
    by_size = np.argsort(-sizes, kind="stable").tolist()
    by_speed = sorted(range(len(speeds)), key=lambda worker: -speeds[worker])
    loads, smallest, queue = [0] * len(speeds), int(sizes.min()), []
    for worker, island in zip(by_speed, by_size, strict=False):
        shares[worker].append(island)
        loads[worker] = int(sizes[island])
        queue.append(((loads[worker] + smallest) / speeds[worker], worker))
    heapq.heapify(queue)
    for island in by_size[len(speeds) :]:
        worker = queue[0][1]
        shares[worker].append(island)
        loads[worker] += int(sizes[island])
        heapq.heapreplace(queue, ((loads[worker] + smallest) / speeds[worker], worker))
    return [np.array(sorted(share), np.int64) for share in shares]


class Speed:
    """A worker's evaluations a second, mostly over its last two seconds of work."""

    _MEMORY_SECONDS = 2.0

    def __init__(self) -> None:
        self._evaluations = self._seconds = 0.0

    def add(self, evaluations: float, seconds: float) -> None:
        """Take a stretch of work into account."""
        kept = self._MEMORY_SECONDS / (self._MEMORY_SECONDS + seconds)
        self._evaluations = self._evaluations * kept + evaluations
        self._seconds = self._seconds * kept + seconds

    @property
    def value(self) -> float | None:
        """None until there is enough to go by."""
        known = self._seconds >= 0.1 and self._evaluations > 0
        return self._evaluations / self._seconds if known else None
