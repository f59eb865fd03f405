"""What an evaluation costs, as measured. The runtime decides by it; the search never does."""

import math
from time import perf_counter

#: A call of the objective that takes this long is made safe at once, and is never repeated.
SLOW_SECONDS = 0.01
#: From this mean cost of a point, a pair of messages for each is no burden.
COSTLY_SECONDS = 0.002

# Writing down the points of a slow batch must not cost more than evaluating them.
_LEAST_WORTH_KEEPING = 1e-4
_REMEMBERED_POINTS = 10_000
# Constraints and Numba functions take a run of points at once, sized to last about this long.
_RUN_SECONDS = 0.1


def next_run_length(done: int, began: float) -> int:
    """How many points to take at once, after ``done`` of them since ``began``."""
    return max(1, int(min(done / (perf_counter() - began) * _RUN_SECONDS, 4 * done + 64)))


class Cost:
    """The mean seconds of a point, mostly over the last ten thousand."""

    def __init__(self) -> None:
        self.points = 0.0
        self._seconds = 0.0
        self._squares = 0.0  # of each point's seconds
        self.total_seconds = 0.0

    def add(self, points: int, seconds: float) -> None:
        """Take some evaluations into account."""
        kept = min(1.0, _REMEMBERED_POINTS / max(self.points, 1.0))
        self.points = self.points * kept + points
        self._seconds = self._seconds * kept + seconds
        self._squares = self._squares * kept + seconds * seconds / max(points, 1)
        self.total_seconds += seconds

    @property
    def per_point(self) -> float | None:
        """None before the first evaluation."""
        return self._seconds / self.points if self.points else None

    @property
    def spread(self) -> float:
        """The standard deviation of a point's seconds, as a share of their mean."""
        ratio = self._squares * self.points / self._seconds**2 if self._seconds else 1.0
        return math.sqrt(max(ratio - 1, 0.0))

    @property
    def is_high(self) -> bool:
        """Whether points are costly, or may be for all that is known."""
        return self.per_point is None or self.per_point >= COSTLY_SECONDS

    def is_worth_keeping(self, call_seconds: float, points: int = 1) -> bool:
        """Whether the evaluations of one call of the objective belong in the journal."""
        is_slow = call_seconds >= SLOW_SECONDS and call_seconds >= points * _LEAST_WORTH_KEEPING
        return is_slow or self.is_high
