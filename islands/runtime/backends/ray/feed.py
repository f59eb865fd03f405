"""Bringing evaluations from the coordinator to the caller's journal, as they finish."""

import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

from typing_extensions import override

from islands.evaluation.evaluations import Evaluations
from islands.evaluation.sink import Quota, Sink
from islands.runtime.transport.errors import ConnectionLostError

#: Evaluations, and a count of those that were started.
Delivery = tuple[Evaluations | None, int]


class FeedSource(Sink):
    """The coordinator's end. The caller confirms each delivery by asking for the next."""

    is_keeping = True

    def __init__(self, quota: Quota) -> None:
        self.quota = quota
        self._held_back = 0
        self._deliveries: queue.SimpleQueue[Delivery | None] = queue.SimpleQueue()
        self._confirmations: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._is_unconfirmed = False

    @override
    def append(self, done: Evaluations | None, started: int = 0) -> None:
        self.quota.take(done)
        self._deliveries.put((done, started + self._held_back))
        self._held_back = 0
        self._confirmations.get()

    @override
    def count(self, started: int) -> None:
        self._held_back += started

    @override
    def flush(self) -> None:
        if self._held_back:
            self.append(None)

    def next_delivery(self) -> Delivery | None:
        """Wait for one; None once the run is over."""
        if self._is_unconfirmed:
            self._confirmations.put(None)
        self._is_unconfirmed = True
        return self._deliveries.get()

    def close(self) -> None:
        """End the run."""
        self._deliveries.put(None)


def receive(fetch: Callable[[], Future[Delivery | None]], sink: Sink) -> threading.Thread:
    """The caller's end: a thread that fills ``sink`` until the run or the coordinator ends."""

    def keep_fetching() -> None:
        with contextlib.suppress(ConnectionLostError):
            while delivery := fetch().result():
                sink.append(*delivery)

    thread = threading.Thread(target=keep_fetching, daemon=True)
    thread.start()
    return thread
