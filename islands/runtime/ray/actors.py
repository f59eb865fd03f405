"""The coordinator actor and the island actors.

Calls and answers travel as pickled bytes. Ray passes small bytes fastest, and its own serializer
would hand over read-only arrays, for which Numba would compile every kernel again.
"""

import math
import pickle
import time
from typing import Any

import ray

from islands._checks import SettingError
from islands.archipelago.legs import Rows
from islands.archipelago.loop import Archipelago
from islands.archipelago.setup import Setup
from islands.runtime.crew import Crew, share_out
from islands.runtime.host import Host
from islands.runtime.ray.line import Exchange, Line
from islands.runtime.ray.shipping import Parcel, answered, opened

# How long to wait for a CPU on a cluster that has none free.
_CPU_WAIT_SECONDS = 30.0
_START_SECONDS = 300.0


class _Server:
    """Passes calls on to the object that it holds for the length of a run."""

    served: Any = None

    def call(self, request: bytes) -> bytes:
        """Call a method of that object."""
        method, args = pickle.loads(request)
        return answered(getattr(self.served, method), *args)

    def release(self) -> None:
        """Forget the run."""
        self.served = None


class IslandActor(_Server):
    """Hosts some islands."""

    def load(self, parcel: Parcel, setup: Setup, ids: Rows) -> bytes:
        """Create the islands ``ids``, and answer with the id of this node."""

        def create() -> str:
            self.served = Host(parcel.unpack(), setup, ids.copy())
            return str(ray.get_runtime_context().get_node_id())

        return answered(create)

    def open_exchange(self) -> tuple[str, bytes]:
        """The address and the key of a direct line."""
        self._exchange = Exchange()
        return self._exchange.address, self._exchange.key

    def serve_exchange(self) -> None:
        """Take calls on that line."""
        self._exchange.serve(self.call)


class Coordinator(_Server):
    """Runs the season loop. The island actors are its own, so they end when it does."""

    def __init__(self) -> None:
        self._actors: list[Any] = []
        self._cpus_each = 0.0

    def load(self, parcel: list[Any], setup: Setup, workers: int | None) -> bytes:
        """Set up a run, and answer with the number of island actors.

        ``parcel`` holds a reference to the objective, which only the island actors fetch.
        """
        return answered(self._load, parcel[0], setup, workers)

    def release(self) -> None:
        """Forget the run, and keep the actors for the next."""
        super().release()
        for line in self._lines:
            line.close()
        ray.get([actor.release.remote() for actor in self._actors])

    def _load(self, parcel: Any, setup: Setup, workers: int | None) -> int:
        cpus = self._free_cpus()
        count = min(workers or max(1, int(cpus)), setup.n_islands)
        # More actors than CPUs share them, rather than wait for ever.
        self._hire(
            count, math.floor(1e4 / math.ceil(count / max(1, int(cpus))) * min(cpus, 1)) / 1e4
        )
        shares = share_out(setup.n_islands, count)
        pairs = list(zip(self._actors, shares, strict=True))
        loads = [actor.load.remote(parcel, setup, ids) for actor, ids in pairs]
        ready, _ = ray.wait(loads, num_returns=count, timeout=_START_SECONDS)
        if len(ready) < count:
            raise RuntimeError(
                f"{count} island actors were asked for, but Ray started {len(ready)} "
                f"in {_START_SECONDS:g} s; free resources: {ray.available_resources()}"
            )
        nodes = [opened(answer) for answer in ray.get(loads)]
        self._lines = [Line(actor, node) for actor, node in zip(self._actors, nodes, strict=True)]
        self.served = Archipelago(setup, Crew(self._lines, shares))
        return count

    def _free_cpus(self) -> float:
        """The CPUs that are free or already ours."""
        ours = len(self._actors) * self._cpus_each
        deadline = time.monotonic() + _CPU_WAIT_SECONDS
        while True:
            total = ray.cluster_resources().get("CPU", 0.0)
            cpus = min(total, round(ours + ray.available_resources().get("CPU", 0.0), 2))
            if cpus > 0:
                return float(cpus)
            if time.monotonic() > deadline:
                raise SettingError(
                    f"islands need a CPU, but none of the Ray cluster's {total:g} "
                    f"came free in {_CPU_WAIT_SECONDS:g} s"
                )
            time.sleep(0.2)

    def _hire(self, count: int, cpus_each: float) -> None:
        kept = count if cpus_each == self._cpus_each else 0
        for actor in self._actors[kept:]:
            ray.kill(actor)
        del self._actors[kept:]
        self._cpus_each = cpus_each
        island_actor: Any = ray.remote(num_cpus=cpus_each)(IslandActor)
        self._actors += [island_actor.remote() for _ in range(count - len(self._actors))]
