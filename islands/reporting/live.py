"""How a run stands at one moment, as the progress bar, ``status.json`` and MLflow all show it."""

import math
from typing import Any

from islands.archipelago.best import Best
from islands.archipelago.progress import Progress
from islands.reporting.files import plain
from islands.reporting.listeners import Run


class Pace:
    """The share that is done of the budget that will run out first, and the time that is left."""

    def __init__(self, run: Run) -> None:
        self._setup = run.setup
        self._first: tuple[float, float] | None = None  # the seconds and the share done, at first

    def of(self, progress: Progress) -> tuple[float, float | None]:
        """The share, and the seconds if they can be told."""
        done = self._share_done(progress)
        began, before = self._first = self._first or (progress.seconds, done)
        if not before < done < 1:
            return done, None
        return done, (progress.seconds - began) / (done - before) * (1 - done)

    def _share_done(self, progress: Progress) -> float:
        setup, limits = self._setup, self._setup.limits
        shares = [
            progress.tried / (limits.max_evals or math.inf),
            progress.seconds / (limits.max_time or math.inf),
        ]
        if limits.max_iter is not None:
            is_resized = progress.n_islands != setup.n_islands
            iterations = progress.nit + 1 if is_resized else progress.tried / setup.per_iteration
            shares.append(iterations / (limits.max_iter + 1))
        return min(1.0, max(shares))


class BestPoint:
    """The best point as plain data. It is worked out anew only once the run has found better."""

    def __init__(self, run: Run) -> None:
        self._objective = run.objective
        self._known: tuple[float, dict[str, Any]] = math.nan, {}

    def of(self, progress: Progress) -> dict[str, Any]:
        """``x`` and ``fun``, and ``hypervolume`` with several objectives; nothing at first."""
        objective = self._objective
        if progress.tried and progress.fun == progress.fun != self._known[0]:
            best = Best.of(progress, objective)
            fields = {
                "x": plain(objective.presented(best.numbers)[0], objective.space),
                "fun": progress.fun,
            }
            if objective.has_several and best.whole:
                fields |= {"fun": best.whole["objectives"][0].tolist(), "hypervolume": progress.fun}
            self._known = progress.fun, fields
        return self._known[1]
