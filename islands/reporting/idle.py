"""Telling the user, once and early, that many workers have nothing to do, and why."""

import math
import warnings
from collections.abc import Callable

from islands.archipelago.progress import Progress
from islands.evaluation.cost import COSTLY_SECONDS
from islands.reporting.listeners import Listener, Run

# The verdict waits for this many seconds, and for the time of this many evaluations in a row.
_LEAST_SECONDS, _LEAST_ROUNDS = 0.5, 4
# Times that vary by this share of their mean are uneven. A smaller loss is then worth a word, since
# one keyword mends it.
_UNEVEN, _BUSY_ENOUGH, _BUSY_ENOUGH_IF_UNEVEN = 0.35, 0.5, 0.7
_RECOUNT_SECONDS = 5.0  # machines may join


class IdleWarning(Listener):
    """``offered`` gives the workers that are to be had, which may be more than were started."""

    def __init__(self, run: Run, offered: Callable[[], int]) -> None:
        self._setup = run.setup
        self._count_offered = offered
        self._offered, self._counted_at = 0, -math.inf
        self._first: Progress | None = None  # a resumed run is judged from there on
        self._has_warned = False

    def progressed(self, progress: Progress) -> None:
        """Warn if too few of the workers have been busy, on average."""
        self._first = first = self._first or progress
        seconds, points = progress.seconds - first.seconds, progress.nfev - first.nfev
        busy_seconds = progress.evaluation_seconds - first.evaluation_seconds
        is_costly = points > 0 and busy_seconds >= COSTLY_SECONDS * points
        if self._has_warned or progress.is_stopping or progress.incidents.losses or not is_costly:
            return
        if seconds < max(_LEAST_SECONDS, _LEAST_ROUNDS * busy_seconds / points):
            return
        if self._is_ending(progress):
            return
        workers = (progress.worker_seconds - first.worker_seconds) / seconds
        if progress.incidents.workers >= self._setup.points_at_once:  # no more were started
            workers = max(workers, self._offered_at(progress.seconds))
        is_uneven = progress.duration_spread > _UNEVEN and not self._setup.asynchrony
        enough = _BUSY_ENOUGH_IF_UNEVEN if is_uneven else _BUSY_ENOUGH
        if round(workers) > 1 and (busy := busy_seconds / seconds) < enough * workers:
            self._has_warned = True
            own_seconds = progress.migration_seconds - first.migration_seconds
            cause = self._cause(round(workers), is_uneven, own_seconds / seconds)
            text = f"only {busy:.1f} of {round(workers)} workers are busy on average; {cause}"
            warnings.warn(text, stacklevel=2)

    def _is_ending(self, progress: Progress) -> bool:
        """Whether an asynchronous run has given out its whole budget, and waits for the last."""
        left = (self._setup.limits.max_evals or math.inf) - progress.tried
        return bool(self._setup.asynchrony) and left <= progress.incidents.workers

    def _offered_at(self, seconds: float) -> int:
        if seconds >= self._counted_at + _RECOUNT_SECONDS:
            self._offered, self._counted_at = self._count_offered(), seconds
        return self._offered

    def _cause(self, workers: int, is_uneven: bool, own_share: float) -> str:
        setup = self._setup
        concurrency, most = setup.concurrency, setup.points_at_once
        takes_keyword = all(spec.method.runs_asynchronously for spec in setup.specs)
        if setup.asynchrony and most < workers:
            return f"concurrency or n_islands allows only {most} points at once, so leave them open"
        if setup.asynchrony or own_share > _BUSY_ENOUGH:
            return (
                "the evaluations are so short that one coordinator cannot give out points and "
                "keep their values fast enough, so fewer workers would do"
            )
        if is_uneven and takes_keyword:
            return "they wait for the slowest evaluation of each batch, so add asynchronous=True"
        if concurrency is None:
            return f"add concurrency={workers}, so that the search plans for them all"
        if most < 0.9 * concurrency:
            return "concurrency needs n_islands or island_size left open"
        if concurrency < workers:
            follows = ", or add asynchronous=True, which follows them" * takes_keyword
            return f"the search was planned for {concurrency}, so raise concurrency{follows}"
        return f"islands wait for each other, so raise concurrency to {2 * concurrency}"
