"""The caller's side of a run: it keeps the season loop going, and handles Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from islands.archipelago.loop import Progress

# How often listeners hear of the run, and so how soon an interrupt is noticed.
_TICK_SECONDS = 0.2


class Loop(Protocol):
    """An :class:`Archipelago`, here or in the coordinator actor."""

    def run(self, seconds: float, one_season: bool = False, snapshot: bool = False) -> Progress:
        """Go on for a while."""

    def halt(self, reason: str) -> Progress:
        """End the run."""


class Interrupts:
    """While ``patient``, the first signal only asks for a stop; others raise at once."""

    patient = False
    requested = False

    def handle(self, number: int, frame: Any) -> None:
        """The handler of SIGINT and SIGTERM."""
        repeated, self.requested = self.requested, True
        if repeated or not self.patient:
            raise KeyboardInterrupt


@contextlib.contextmanager
def interruptible() -> Iterator[Interrupts]:
    """Handle SIGINT and SIGTERM for a while, unless the program has handlers of its own."""
    interrupts, replaced = Interrupts(), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            handler = signal.getsignal(number)
            from_ray = (getattr(handler, "__module__", None) or "").startswith("ray.")
            if from_ray or handler in (signal.SIG_DFL, signal.default_int_handler):
                replaced[number] = signal.signal(number, interrupts.handle)
    try:
        yield interrupts
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)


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
            reason = "interrupted" if interrupts.requested else None
            if each_season and (progress.seasons > seasons or progress.stop):
                seasons = progress.seasons
                if each_season(progress):
                    reason = "callback"
            if reason and not progress.stop:
                listen(progress := loop.halt(reason))
            if progress.stop:
                return progress
    except KeyboardInterrupt:
        interrupts.requested = True
        listen(progress := loop.halt("interrupted"))
        return progress
    finally:
        interrupts.patient = False
