"""The coordinator actor."""

import pickle
from typing import Any

from islands.archipelago.loop import Archipelago
from islands.runtime.answers import answered
from islands.runtime.crew import Crew
from islands.runtime.ray.pool import Actor, ActorPool


class Coordinator:
    """Runs the season loop. The island actors are its own, so they end when it does.

    Heartbeats come on other threads; the caller makes every other call one at a time.
    """

    def __init__(self) -> None:
        self._spare: list[Actor] = []
        self._pool: ActorPool | None = None

    def load(self, parcel: list[Any], request: bytes) -> bytes:
        """Set up a run. ``parcel`` holds a reference that only the island actors fetch."""
        return answered(self._load, parcel[0], *pickle.loads(request))

    def _load(self, parcel: Any, setup: Any, demand: Any, elastic: Any, snapshot: Any) -> None:
        self._pool = ActorPool(parcel, setup, demand, elastic)
        self._pool.start(self._spare)
        self._crew = Crew(self._pool, setup)
        self._loop = Archipelago(setup, self._crew, snapshot)

    def call(self, request: bytes) -> bytes:
        """Call a method of the season loop."""
        method, args = pickle.loads(request)
        return answered(getattr(self._loop, method), *args)

    def beat(self, name: str, place: tuple[str, int]) -> None:
        """An island actor is alive."""
        if pool := self._pool:
            pool.beat(name, place)

    def release(self) -> None:
        """Forget the run, and keep the idle actors for the next."""
        pool, self._pool = self._pool, None
        if pool is not None:
            self._spare = pool.close(self._crew.busy_workers())
            del self._loop, self._crew
