"""The caller's end of a run on Ray."""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any

from islands._session import shared
from islands.archipelago.legs import Population
from islands.archipelago.loop import Progress
from islands.archipelago.setup import Setup
from islands.runtime import machine
from islands.runtime.ray import cluster
from islands.runtime.ray.shipping import CarriedError, Parcel, opened


class _RemoteLoop:
    """The season loop in the coordinator actor. The actor outlives a run that ends well."""

    def __init__(self) -> None:
        self._actor: Any = None

    def load(self, parcel: Parcel, setup: Setup, workers: int | None) -> int:
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        from islands.runtime.ray.actors import Coordinator

        if self._actor is None:
            here = ray.get_runtime_context().get_node_id()
            nearby = NodeAffinitySchedulingStrategy(here, soft=True)
            coordinator: Any = ray.remote(num_cpus=0, scheduling_strategy=nearby)(Coordinator)
            self._actor = coordinator.remote()
        return int(self._get(self._actor.load.remote([ray.put(parcel)], setup, workers)))

    def run(self, seconds: float, one_season: bool) -> Progress:
        progress: Progress = self._call("run", seconds, one_season)
        return progress

    def halt(self, reason: str) -> Progress:
        progress: Progress = self._call("halt", reason)
        return progress

    def population(self) -> Population:
        population: Population = self._call("population")
        return population

    def release(self) -> None:
        self._actor.release.remote()

    def close(self) -> None:
        import ray

        if self._actor is not None and ray.is_initialized():
            ray.kill(self._actor)
        self._actor = None

    def _call(self, method: str, *args: Any) -> Any:
        return self._get(self._actor.call.remote(pickle.dumps((method, args))))

    def _get(self, answer: Any) -> Any:
        import ray

        try:
            return opened(ray.get(answer))
        except CarriedError as carried:
            error = carried.original()
        raise error


@contextlib.contextmanager
def launch(
    parcel: Parcel, setup: Setup, workers: int | None, memory: int
) -> Iterator[tuple[Any, int]]:
    """The season loop on ``workers`` island actors at most, and the number of them."""
    shared("ray", cluster.connect)
    import ray

    machine.require_memory(memory, setup, free=_cluster_memory(ray.cluster_resources()))
    loop = shared("coordinator", lambda: contextlib.closing(_RemoteLoop()))
    try:
        yield loop, loop.load(parcel, setup, workers)
    except BaseException:
        loop.close()
        raise
    loop.release()


def _cluster_memory(resources: dict[str, float]) -> int | None:
    # The object store's share counts, since a run leaves it almost empty.
    return int(resources.get("memory", 0) + resources.get("object_store_memory", 0)) or None
