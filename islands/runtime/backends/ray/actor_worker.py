"""The coordinator's handle on one island actor, and the watch on its health."""

import contextlib
import itertools
import time
from concurrent.futures import Future
from typing import Any

import psutil
import ray
from typing_extensions import override

from islands.runtime.backends.ray import calls
from islands.runtime.backends.ray.island_actor import IslandActor, Location
from islands.runtime.backends.ray.site import on_node
from islands.runtime.resources import Resources
from islands.runtime.scheduling.pool import LossCause, Worker

HEARTBEAT_TIMEOUT = 30.0

_numbers = itertools.count(1)
_Actor: Any = ray.remote(IslandActor)


class ActorWorker(Worker):
    """One island actor, from its hiring on. One with a ``host`` node holds no resources."""

    def __init__(
        self, holds: Resources, strategy: Any, has_gpu: bool = False, host: str | None = None
    ) -> None:
        super().__init__(f"worker {next(_numbers)}", has_gpu)
        self.holds, self.host = holds, host
        self.handle = _Actor.options(**holds.options(), scheduling_strategy=strategy).remote(
            ray.get_runtime_context().current_actor, self.name
        )
        self.installing: Any = None  # the call that readies it for the run
        self.location: Location | None = None  # its node and its process, once it has spoken
        self.awaits_tasks = False  # its evaluation waits for Ray tasks of its own
        self._client: Any = None
        self._pinged: Any = None
        self._probe: Any = None
        self._heard_at = time.monotonic()

    @property
    def has_served(self) -> bool:
        """Whether it has ever been ready for a run."""
        return self._client is not None

    def install(self, *arguments: Any) -> None:
        """Have it get ready for a run."""
        self.installing = self.handle.install.remote(*arguments)
        self.lost, self._pinged, self._probe = None, None, None
        self._heard_at = time.monotonic()

    def heard(self, location: Location, awaits_tasks: bool = False) -> None:
        """It has given a sign of life."""
        self.location, self.awaits_tasks = location, awaits_tasks
        self._heard_at = time.monotonic()

    def ready(self, location: Location) -> None:
        """It is installed."""
        self.heard(location)
        self.is_remote = not calls.is_near(location.node)
        self._client = calls.client_of(self.handle, location.node)
        self.installing = None

    @override
    def submit(self, method: Any, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._client.submit(method, *args, **kwargs)

    def trouble(self, silence: float) -> LossCause | None:
        """Why it must be given up, if it must. ``silence`` is the time allowed between beats."""
        if self.location is None:
            return None
        if self._pinged is None:
            self._pinged = None if self.installing else self.handle.ping.remote()
        elif ray.wait([self._pinged], timeout=0)[0]:
            try:
                self._pinged = ray.get(self._pinged)
            except ray.exceptions.RayError:
                return LossCause.ENDED
        silent = time.monotonic() - self._heard_at
        if silent <= silence:
            self._probe = None
        # Native code that holds the interpreter lock stops the heartbeat too, so ask its node.
        elif self._probe is None:
            self._probe = self._beside_it(_is_running)
        elif ray.wait([self._probe], timeout=0)[0]:
            with contextlib.suppress(ray.exceptions.RayError):
                if ray.get(self._probe):
                    self._heard_at = time.monotonic()
                    return None
            return LossCause.SILENT
        elif silent > silence + HEARTBEAT_TIMEOUT:
            return LossCause.SILENT
        return None

    def hang_up(self) -> None:
        """Leave it free for Ray's own calls."""
        if self._client is not None and self.installing is None:
            self._client.close()

    def kill(self, is_frozen: bool = False) -> None:
        """End it. A stopped process ignores Ray's request, and would keep its CPU for ever."""
        if is_frozen and self.location:
            self._beside_it(_kill)
        ray.kill(self.handle)
        self.hang_up()

    def _beside_it(self, function: Any) -> Any:
        assert self.location is not None
        there = on_node(self.location.node)
        task = ray.remote(num_cpus=0, max_retries=0, scheduling_strategy=there)(function)
        return task.remote(self.location)


def _is_running(location: Location) -> bool:
    halted = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_ZOMBIE)
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(location.pid)
        return bool(process.create_time() == location.created and process.status() not in halted)
    return False


def _kill(location: Location) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(location.pid)
        if process.create_time() == location.created:
            process.kill()
