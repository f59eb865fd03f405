"""Workers, the pools that they come from, and their roles."""

import statistics
from abc import ABC, abstractmethod
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands._checks import real, settle, whole
from islands.archipelago.legs import Incidents, Rows
from islands.runtime.balance import Speed, share_out


@dataclass(frozen=True, kw_only=True)
class Elastic:
    """How a run on Ray deals with workers that come and go.

    Attributes:
        worker_timeout: Seconds that a worker may take to answer, so more than any evaluation. By
            default there is no such limit, and a worker counts as frozen after 30 s without a
            heartbeat.
        wait: Seconds to wait for a worker when there is none, before the run stops.
        max_retries: How often the same work may be lost before the run stops.
        islands_per_worker: If set, K grows and shrinks with the number of workers, and the
            result depends on when they come and go.
    """

    worker_timeout: float | None = None
    wait: float = 300.0
    max_retries: int = 8
    islands_per_worker: int | None = None

    def __post_init__(self) -> None:
        settle(self, wait=real("wait", self.wait, 0))
        settle(self, max_retries=whole("max_retries", self.max_retries, 0))
        if self.worker_timeout is not None:
            settle(self, worker_timeout=real("worker_timeout", self.worker_timeout, 0.5))
        if self.islands_per_worker is not None:
            settle(
                self,
                islands_per_worker=whole("islands_per_worker", self.islands_per_worker, 1, 10**4),
            )


class Worker(ABC):
    """A :class:`Workshop` on a thread or in an actor."""

    def __init__(self, name: str, has_gpu: bool) -> None:
        self.name, self.has_gpu = name, has_gpu
        self.speed = Speed()
        self.lost: str | None = None  # why

    @abstractmethod
    def submit(self, method: str, *args: Any) -> Future[Any]:
        """Call one of its methods. If it is lost, the future fails with a WorkerLostError."""

    def hang_up(self) -> None:  # noqa: B027
        """Leave it free for other callers, once the calls made so far are answered."""

    @property
    def address(self) -> Any:
        """What another worker reaches this one by."""
        return self


class Pool:
    """A fixed set of workers. On a cluster, they come and go."""

    #: None if workers are never lost.
    elastic: Elastic | None = None

    def __init__(self, workers: list[Worker]) -> None:
        self.workers = workers
        self.incidents = Incidents(workers=len(workers))

    def refresh(self) -> bool:
        """Bring ``workers`` up to date, and say if that changed it."""
        return False

    def dismiss(self, worker: Worker, why: str) -> None:
        """Give a worker up."""
        worker.lost = worker.lost or why


class Role(NamedTuple):
    """A worker with islands, and the spare workers that score shares of their points."""

    worker: Worker
    rows: Rows
    helpers: list[Worker]


def fit_for(workers: list[Worker], on_gpu: bool) -> list[Worker]:
    """Those that may host such islands. A GPU's worker gets CPU islands as a last resort."""
    matching = [worker for worker in workers if worker.has_gpu == on_gpu]
    return matching if on_gpu else matching or workers


def speeds_of(workers: list[Worker]) -> list[float]:
    """Their measured speeds, with the median for those that have not worked yet."""
    known = [worker.speed.value for worker in workers if worker.speed.value]
    return [worker.speed.value or statistics.median(known or [1.0]) for worker in workers]


def cast(workers: list[Worker], sizes: NDArray[np.int64], on_gpu: NDArray[np.bool_]) -> list[Role]:
    """Share the islands out by speed, and the spare workers over those with CPU islands."""
    roles: list[Role] = []
    for device in (True, False):
        rows, fit = np.flatnonzero(on_gpu == device), fit_for(workers, device)
        if not len(rows):
            continue
        shares = list(zip(fit, share_out(sizes[rows], speeds_of(fit)), strict=True))
        hosts = [Role(worker, rows[share], []) for worker, share in shares if len(share)]
        spare = [worker for worker, share in shares if not len(share) and not worker.has_gpu]
        for number, worker in enumerate(spare):
            hosts[number % len(hosts)].helpers.append(worker)
        roles += hosts
    return roles


def season_time(roles: list[Role], sizes: NDArray[np.int64]) -> float:
    """What an iteration would take the slowest worker."""
    workers = list(dict.fromkeys(role.worker for role in roles))
    loads = dict.fromkeys(workers, 0.0)
    for role in roles:
        loads[role.worker] += sizes[role.rows].sum() / (1 + len(role.helpers))
    return max(
        loads[worker] / speed for worker, speed in zip(workers, speeds_of(workers), strict=True)
    )
