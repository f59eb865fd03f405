"""The user's settings for workers that come and go."""

from dataclasses import dataclass

from islands._checks import real, settle, whole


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
