"""What the season loop tells its caller."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from islands.archipelago.archive import Archive
from islands.archipelago.executor import Incidents
from islands.archipelago.state import Snapshot
from islands.archipelago.volumes import Volumes


@dataclass(slots=True)
class Progress:
    """A run's state at one moment."""

    archive: Archive
    fun: float  # the best score; listeners get the user's value
    volumes: Volumes  # with several objectives
    nit: int
    tried: int  # points, which is what max_evals limits
    nfev: int  # those of them that the constraints let through to the objective
    nonfinite: int
    failed: int
    seasons: int  # those completed
    n_islands: int
    history: NDArray[Any]
    seconds: float
    compute_seconds: float
    migration_seconds: float  # planning, admitting migrants, and all messages to and from workers
    evaluation_seconds: float  # summed over the workers
    worker_seconds: float  # likewise: the time that they have been there
    duration_spread: float  # the evaluations' standard deviation in time, over their mean
    startup_seconds: float  # of workers, after the search had begun
    incidents: Incidents
    snapshot: Snapshot | None  # a new one; at the end, the latest
    snapshot_seconds: float  # what it took
    is_stopping: bool  # a rule has ended the search
    stop: str | None  # that rule, once the run is over

    @property
    def utilization(self) -> float:
        """The share of the workers' time that was spent evaluating."""
        return (
            min(1.0, self.evaluation_seconds / self.worker_seconds) if self.worker_seconds else 0.0
        )
