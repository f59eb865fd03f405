"""The island actor: a worker on Ray."""

import contextlib
import functools
import os
import pickle
import threading
import time
from typing import Any, NamedTuple

import psutil
import ray

from islands.runtime.backends import processes
from islands.runtime.backends.ray.calls import RpcActor
from islands.runtime.machine import set_threads, wake_without_preempting
from islands.runtime.transport.errors import pickled_outcome
from islands.runtime.transport.payload import Payload
from islands.runtime.worker.state import WorkerState

# How often an evaluation is checked for Ray tasks of its own.
_LOOK_SECONDS = 1.0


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
        self,
        payload: Payload,
        setup: bytes | None,
        has_gpu: bool,
        threads: int | None,
        beat_seconds: float,
    ) -> tuple[Location, bytes]:
        """Get ready for a run, and for islands if there is a pickled ``setup``."""
        node = ray.get_runtime_context().get_node_id()
        location = Location(node, os.getpid(), psutil.Process().create_time())
        self._released = threading.Event()
        beats = self._released, beat_seconds, location
        threading.Thread(target=self._beat, args=beats, daemon=True).start()
        wake_without_preempting()
        if threads:
            set_threads(threads)
        return location, pickled_outcome(self._load, payload, setup, has_gpu)

    def _load(self, payload: Payload, setup: bytes | None, has_gpu: bool) -> None:
        objective = payload.unpack()
        isolation = functools.partial(processes.isolated, objective, payload)
        self.target = state = WorkerState(objective, 0 if has_gpu else None, isolation)
        if objective.timeout:
            state.prepare()
        elif not has_gpu:
            state.prepare_here()  # a factory that fails on this node must do so now
        if setup:
            state.warm_up(pickle.loads(setup))

    def _beat(self, released: threading.Event, seconds: float, location: Location) -> None:
        """Tell a long evaluation from a frozen process, and from one that waits for tasks."""
        awaited: set[str] = set()
        due, was_waiting = 0.0, False
        while not released.is_set():
            earlier, awaited = awaited, _awaited_objects()
            is_waiting = bool(earlier & awaited)
            if time.monotonic() >= due or is_waiting != was_waiting:
                self._coordinator.beat.remote(self._name, location, is_waiting)
                due, was_waiting = time.monotonic() + seconds, is_waiting
            released.wait(min(seconds, _LOOK_SECONDS))

    def ping(self) -> None:
        """A call that fails if the actor ends before it gets to it."""

    def release(self) -> None:
        """Forget the run."""
        self._released.set()
        state, self.target = self.target, None
        if state is not None:
            state.close()


def _awaited_objects() -> set[str]:
    """The results of unfinished Ray tasks that this process holds references to."""
    worker = ray._private.worker.global_worker.core_worker
    held = [name for name, counts in worker.get_all_reference_counts().items() if counts["local"]]
    if not held:
        return set()
    references = [ray.ObjectRef(bytes.fromhex(name.decode())) for name in held]
    with contextlib.suppress(ValueError, ray.exceptions.RayError):  # one was dropped meanwhile
        unready = ray.wait(references, num_returns=len(held), timeout=0, fetch_local=False)[1]
        return {each.hex() for each in unready}
    return set()
