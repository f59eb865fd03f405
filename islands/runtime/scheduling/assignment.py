"""Which worker gets which islands."""

import heapq
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.messages import Rows
from islands.runtime.scheduling.pool import Worker


class Assignment(NamedTuple):
    """A worker, and the rows of its islands."""

    worker: Worker
    rows: Rows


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


def fit_for(workers: list[Worker], on_gpu: bool) -> list[Worker]:
    """Those that may hold such islands. A GPU's worker gets CPU islands as a last resort."""
    matching = [worker for worker in workers if worker.has_gpu == on_gpu]
    return matching if on_gpu else matching or workers


def assign(
    workers: list[Worker], sizes: NDArray[np.int64], on_gpu: NDArray[np.bool_]
) -> list[Assignment]:
    """Share the islands out by speed. It is empty if some have no worker that is fit for them."""
    assignments: list[Assignment] = []
    for device in (True, False):
        rows = np.flatnonzero(on_gpu == device)
        fit = fit_for(workers, device)
        if len(rows) and not fit:
            return []
        if len(rows):
            shares = zip(fit, share_out(sizes[rows], _speeds(fit)), strict=True)
            assignments += [Assignment(worker, rows[own]) for worker, own in shares if len(own)]
    return assignments


def iteration_seconds(assignments: list[Assignment], sizes: NDArray[np.int64]) -> float:
    """What an iteration would take the slowest worker."""
    loads: dict[Worker, float] = {}
    for worker, rows in assignments:
        loads[worker] = loads.get(worker, 0.0) + sizes[rows].sum()
    speeds = _speeds(list(loads))
    return max(load / speed for load, speed in zip(loads.values(), speeds, strict=True))


def _speeds(workers: list[Worker]) -> list[float]:
    """Their measured speeds, with the median for those that have not worked yet."""
    known = [worker.speed.value for worker in workers if worker.speed.value]
    return [worker.speed.value or statistics.median(known or [1.0]) for worker in workers]
