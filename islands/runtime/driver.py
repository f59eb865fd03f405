"""The caller's side of a run: it keeps the season loop going, one tick after another."""

import math
from collections.abc import Callable
from typing import Protocol

from islands.archipelago.progress import Progress
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.runtime.interrupts import Interrupts

# How often listeners hear of the run, and so how soon an interrupt is noticed.
_TICK_SECONDS = 0.2
# An interrupt waits this long for evaluations under way.
_INTERRUPT_SECONDS = 10.0


class Loop(Protocol):
    """An :class:`Archipelago`, here or in the coordinator actor."""

    def progress(self) -> Progress:
        """How the run stands."""

    def run(self, seconds: float, one_season: bool = False, snapshot: bool = False) -> Progress:
        """Go on for a while."""

    def halt(self, reason: str, patience: float = math.inf) -> None:
        """Stop the search."""

    def evaluate(self, point: Proposals) -> Evaluations | None:
        """Evaluate one point that is no part of the search."""


def drive(
    loop: Loop,
    interrupts: Interrupts,
    listen: Callable[[Progress], None],
    each_season: Callable[[Progress], bool] | None = None,
    wants_snapshot: Callable[[], bool] = lambda: False,
    seasons: int = 0,
) -> Progress:
    """Run to the end, from ``seasons`` on.

    ``each_season`` also sees a last, partial season; if it returns True, the run stops.
    """
    interrupts.patient = True
    try:
        while True:
            progress = loop.run(_TICK_SECONDS, each_season is not None, wants_snapshot())
            listen(progress)
            is_season_new = progress.seasons > seasons or progress.stop
            seasons = max(seasons, progress.seasons)
            if each_season and is_season_new and each_season(progress):
                loop.halt("callback")
                each_season = None
            if progress.stop:
                return progress
            if interrupts.requested:
                loop.halt("interrupted", _INTERRUPT_SECONDS)
                each_season = None
    except KeyboardInterrupt:
        interrupts.requested = True
        loop.halt("interrupted", 0.0)
        listen(progress := loop.run(0.0))
        return progress
    finally:
        interrupts.patient = False
