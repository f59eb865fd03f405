"""Bringing records from the coordinator to the caller's journal, as they finish."""

import contextlib
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from islands.evaluation.records import Record, RecordSink
from islands.runtime.transport.errors import ConnectionLostError

#: Records, and a count of evaluations that were started.
Delivery = tuple[Sequence[Record], int]


class FeedSource(RecordSink):
    """The coordinator's end. The caller confirms each delivery by asking for the next."""

    is_keeping = True

    def __init__(self, room: float) -> None:
        self.room = room
        self._held_back = 0
        self._deliveries: queue.SimpleQueue[Delivery | None] = queue.SimpleQueue()
        self._confirmations: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._is_unconfirmed = False

    def append(self, records: Sequence[Record], started: int = 0) -> None:
        """See :class:`RecordSink`."""
        self.room -= len(records)
        self._deliveries.put((records, started + self._held_back))
        self._held_back = 0
        self._confirmations.get()

    def count(self, started: int) -> None:
        """See :class:`RecordSink`."""
        self._held_back += started

    def flush(self) -> None:
        """See :class:`RecordSink`."""
        if self._held_back:
            self.append([])

    def next_delivery(self) -> Delivery | None:
        """Wait for one; None once the run is over."""
        if self._is_unconfirmed:
            self._confirmations.put(None)
        self._is_unconfirmed = True
        return self._deliveries.get()

    def close(self) -> None:
        """End the run."""
        self._deliveries.put(None)


def receive(fetch: Callable[[], Future[Delivery | None]], sink: RecordSink) -> threading.Thread:
    """The caller's end: a thread that fills ``sink`` until the run or the coordinator ends."""

    def keep_fetching() -> None:
        with contextlib.suppress(ConnectionLostError):
            while delivery := fetch().result():
                sink.append(*delivery)

    thread = threading.Thread(target=keep_fetching, daemon=True)
    thread.start()
    return thread
