"""What happens to a run's workers, through ``logging``. The package adds no handler."""

import logging

from islands.archipelago.executor import Event, EventKind
from islands.archipelago.progress import Progress
from islands.reporting.listeners import Listener

_log = logging.getLogger("islands.runtime")


def is_printed(event: Event) -> bool:
    """Whether Python itself shows ``event``, as it does a warning that no handler takes."""
    return event.kind is EventKind.LOSS and not _log.hasHandlers()


class EventLog(Listener):
    """A loss is a warning. Joins and placements are information."""

    def progressed(self, progress: Progress) -> None:
        """Log the new events."""
        for event in progress.incidents.events:
            level = logging.WARNING if event.kind is EventKind.LOSS else logging.INFO
            _log.log(level, "%s", event.text)
