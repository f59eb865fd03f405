"""The island actor: a worker on Ray."""

import functools
import os
import pickle
import threading
from typing import Any, NamedTuple

import psutil
import ray

from islands.runtime.backends import processes
from islands.runtime.backends.ray.calls import RpcActor
from islands.runtime.transport.errors import pickled_outcome
from islands.runtime.transport.payload import Payload
from islands.runtime.worker.state import WorkerState


class Location(NamedTuple):
    """Where an actor's process is."""

    node: str
    pid: int
    created: float  # tells the process from a later one with the same id


class IslandActor(RpcActor):
    """Holds a :class:`WorkerState` for the length of a run."""

    def __init__(self, coordinator: Any, name: str) -> None:
        super().__init__()
        self._coordinator = coordinator
        self._name = name
        self._released = threading.Event()

    def install(
        self, payload: Payload, setup: bytes | None, has_gpu: bool, beat_seconds: float
    ) -> bytes:
        """Get ready for a run, and for islands if there is a pickled ``setup``."""
        return pickled_outcome(self._install, payload, setup, has_gpu, beat_seconds)

    def _install(
        self, payload: Payload, setup: bytes | None, has_gpu: bool, beat_seconds: float
    ) -> Location:
        node = ray.get_runtime_context().get_node_id()
        location = Location(node, os.getpid(), psutil.Process().create_time())
        self._released = threading.Event()
        beats = self._released, beat_seconds, location
        threading.Thread(target=self._beat, args=beats, daemon=True).start()
        objective = payload.unpack()
        isolation = functools.partial(processes.isolated, objective, payload)
        self.target = state = WorkerState(objective, 0 if has_gpu else None, isolation)
        if objective.timeout:
            state.prepare()
        if setup:
            state.warm_up(pickle.loads(setup))
        return location

    def _beat(self, released: threading.Event, seconds: float, location: Location) -> None:
        """Tell a long evaluation from a frozen process."""
        while not released.is_set():
            self._coordinator.beat.remote(self._name, location)
            released.wait(seconds)

    def ping(self) -> None:
        """A call that fails if the actor ends before it gets to it."""

    def release(self) -> None:
        """Forget the run."""
        self._released.set()
        state, self.target = self.target, None
        if state is not None:
            state.close()
