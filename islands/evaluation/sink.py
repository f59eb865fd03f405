"""Where evaluations are sent as they finish."""

import math

from islands.evaluation.evaluations import NO_ISLAND, Evaluations, Status

# Even within a season, a quota closes once it has been overfilled so many times, plus so many rows.
_MOST_OVERFILLED, _MOST_SPARE = 16, 100_000


class Quota:
    """The user's table wants the first ``limit`` evaluations, of at most ``cells`` numbers in all.

    Within a season the order of completion depends on the workers. So all are wanted until the end
    of the season that fills the quota, and the table takes the first by island and number.
    """

    def __init__(self, limit: float = 0, cells: float = math.inf) -> None:
        self.limit, self._cells = limit, cells
        self._season = self._before = self._within = 0
        self.is_open = limit > 0

    def take(self, done: Evaluations | None) -> None:
        """Count evaluations that have been kept."""
        if not done or self._cells == self.limit == math.inf:
            return
        if self._cells < math.inf:
            self.limit = min(self.limit, int(self._cells) // (sum(done.widths) + len(done.outputs)))
        seasons = done["season"][
            (done["island"] != NO_ISLAND) & (done["status"] != Status.REPEATED)
        ]
        if (latest := int(seasons.max(initial=0))) > self._season:
            self._season, self._before, self._within = latest, self._before + self._within, 0
        within = int((seasons == self._season).sum())
        self._within += within
        self._before += len(seasons) - within
        most = _MOST_OVERFILLED * self.limit + _MOST_SPARE
        self.is_open = self._before < self.limit and self._within < most


class Sink:
    """This one drops what it is given; a journal keeps it.

    It also hears how many evaluations are started, which later tells how many were lost.
    """

    #: Whether it keeps anything.
    is_keeping = False
    #: Whether what it is told would outlive this process at once, rather than after a time slice.
    is_durable = True
    #: Which evaluations it wants however little they cost.
    quota = Quota()

    def append(self, done: Evaluations | None, started: int = 0) -> None:
        """Take both, and return once they would outlive this process."""

    def count(self, started: int) -> None:
        """Take a count of cheap evaluations. It may be held back until :meth:`flush`."""

    def flush(self) -> None:
        """Pass on what was held back."""
