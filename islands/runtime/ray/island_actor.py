"""The island actor.

Calls and answers travel as pickled bytes. Ray passes small bytes fastest, and its own serializer
would hand over read-only arrays, for which Numba would compile every kernel again.
"""

import os
import pickle
import threading
from typing import Any

import ray

from islands.archipelago.setup import Setup
from islands.runtime.answers import answered
from islands.runtime.ray.line import Exchange, Line
from islands.runtime.shipping import Parcel
from islands.runtime.workshop import Workshop


class IslandActor:
    """Holds a :class:`Workshop` for the length of a run."""

    def __init__(self, coordinator: Any, name: str) -> None:
        self._coordinator, self._name = coordinator, name
        self._workshop: Workshop | None = None
        self._exchanges: dict[str, Exchange] = {}
        self._released = threading.Event()

    def install(self, parcel: Parcel, setup: Setup, has_gpu: bool, beat_seconds: float) -> bytes:
        """Get ready for a run, and answer with this node's id and this process's."""

        def prepare() -> tuple[str, int]:
            place = ray.get_runtime_context().get_node_id(), os.getpid()
            self._released = threading.Event()
            threading.Thread(
                target=self._beat, args=(self._released, beat_seconds, place), daemon=True
            ).start()
            self._workshop = Workshop(parcel.unpack(), setup, 0 if has_gpu else None, Line)
            self._workshop.warm_up()
            return place

        return answered(prepare)

    def _beat(self, released: threading.Event, seconds: float, place: tuple[str, int]) -> None:
        """Tell a long evaluation from a frozen process."""
        while not released.is_set():
            self._coordinator.beat.remote(self._name, place)
            released.wait(seconds)

    def call(self, request: bytes) -> bytes:
        """Call a method of the workshop."""
        method, args = pickle.loads(request)
        return answered(getattr(self._workshop, method), *args)

    def open_exchange(self) -> tuple[str, bytes]:
        """The address and the key of a direct line."""
        exchange = Exchange()
        self._exchanges[exchange.address] = exchange
        return exchange.address, exchange.key

    def serve_exchange(self, address: str) -> None:
        """Take calls on that line, until the caller hangs up."""
        self._exchanges.pop(address).serve(self.call)

    def ping(self) -> None:
        """A call that fails if the actor ends before it gets to it."""

    def release(self) -> None:
        """Forget the run."""
        self._released.set()
        workshop, self._workshop = self._workshop, None
        if workshop is not None:
            workshop.close()
