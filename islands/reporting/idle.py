"""Telling the user, once and early, that most of the workers have nothing to do."""

import warnings
from collections.abc import Callable

from islands.archipelago.loop import Progress
from islands.evaluation.cost import COSTLY_SECONDS
from islands.reporting.listeners import Listener, Run

# The verdict waits for this many seconds, and for the time of this many evaluations in a row.
_LEAST_SECONDS, _LEAST_ROUNDS = 0.5, 4


class IdleWarning(Listener):
    """``offered`` gives the workers that are to be had, which may be more than were started."""

    def __init__(self, run: Run, offered: Callable[[], int]) -> None:
        self._setup = run.setup
        self._count_offered = offered
        self._offered: int | None = None
        self._first: Progress | None = None  # a resumed run is judged from there on
        self._has_warned = False

    def progressed(self, progress: Progress) -> None:
        """Warn if fewer than half of the workers have been busy, on average."""
        self._first = first = self._first or progress
        seconds, points = progress.seconds - first.seconds, progress.nfev - first.nfev
        busy_seconds = progress.evaluation_seconds - first.evaluation_seconds
        is_costly = points > 0 and busy_seconds >= COSTLY_SECONDS * points
        if self._has_warned or progress.is_stopping or progress.incidents.losses or not is_costly:
            return
        if seconds < max(_LEAST_SECONDS, _LEAST_ROUNDS * busy_seconds / points):
            return
        workers = (progress.worker_seconds - first.worker_seconds) / seconds
        if progress.incidents.workers >= self._setup.points_at_once:  # no more were started
            self._offered = self._offered or self._count_offered()
            workers = max(workers, self._offered)
        if round(workers) > 1 and busy_seconds / seconds < workers / 2:
            self._has_warned = True
            warnings.warn(self._advice(busy_seconds / seconds, round(workers)), stacklevel=2)

    def _advice(self, busy: float, workers: int) -> str:
        concurrency = self._setup.concurrency
        if concurrency is None:
            mend = f"add concurrency={workers}, so that the search plans for them all"
        elif self._setup.points_at_once < 0.9 * concurrency:
            mend = "concurrency needs n_islands or island_size left open"
        else:
            mend = f"raise concurrency to {2 * max(workers, concurrency)}"
        return f"only {busy:.1f} of {workers} workers are busy on average; {mend}"
