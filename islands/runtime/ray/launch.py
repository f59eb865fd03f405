"""The caller's end of a run on Ray."""

import contextlib
import dataclasses
import math
import pickle
from collections.abc import Iterator
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from islands._session import shared
from islands.archipelago.books import Snapshot
from islands.archipelago.legs import Incidents
from islands.archipelago.loop import Progress
from islands.archipelago.setup import Setup
from islands.runtime.answers import CarriedError, opened
from islands.runtime.ray.coordinator import Coordinator
from islands.runtime.ray.pool import Demand
from islands.runtime.shipping import Parcel
from islands.runtime.team import Elastic


class _CoordinatorHandle:
    """The actor outlives a run that ends well, to serve the session's next."""

    actor: Any = None

    def get(self) -> Any:
        if self.actor is None:
            # With a soft affinity, Ray puts an actor that needs no resources on a random node.
            here = ray.get_runtime_context().get_node_id()
            nearby = NodeAffinitySchedulingStrategy(here, soft=False)
            options = {"num_cpus": 0, "max_concurrency": 4, "scheduling_strategy": nearby}
            self.actor = ray.remote(**options)(Coordinator).remote()
        return self.actor

    def close(self) -> None:
        if self.actor is not None and ray.is_initialized():
            ray.kill(self.actor)
        self.actor = None


class RemoteLoop:
    """The season loop in the coordinator. If that is lost, a new one goes on from a snapshot."""

    def __init__(
        self,
        parcel: Parcel,
        setup: Setup,
        demand: Demand,
        elastic: Elastic,
        snapshot: Snapshot | None,
    ) -> None:
        self._coordinator = shared("coordinator", lambda: contextlib.closing(_CoordinatorHandle()))
        self._parcel, self._settings = ray.put(parcel), (setup, demand, elastic)
        self._snapshot, self._snapshot_tried, self._retries = snapshot, 0, elastic.max_retries
        if snapshot:
            states = [island.state for island in snapshot.islands if island.state is not None]
            made = sum(int(state["evaluations"][0]) for state in states)
            self._snapshot_tried = made + snapshot.books.evaluations_offset
        self._earlier = Incidents()  # what coordinators that are gone had counted
        self._latest: Progress | None = None
        self._pending: Any = None
        self._is_loaded = False

    def run(self, seconds: float, one_season: bool = False, snapshot: bool = False) -> Progress:
        """See :meth:`Archipelago.run`."""
        return self._call("run", seconds, one_season, snapshot)

    def halt(self, reason: str) -> Progress:
        """See :meth:`Archipelago.halt`."""
        return self._call("halt", reason)

    def start(self) -> None:
        """Start the actors."""
        self._call(None)

    def _call(self, method: str | None, *args: Any) -> Any:
        while True:
            try:
                if self._pending is not None:  # a call that an interrupt cut short
                    self._answer(self._pending)
                actor = self._coordinator.get()
                if not self._is_loaded:
                    request = pickle.dumps((*self._settings, self._snapshot))
                    self._answer(actor.load.remote([self._parcel], request))
                    self._is_loaded = True
                    if method == "halt" and args == ("callback",):
                        self._catch_up(actor)
                if method is None:
                    return None
                return self._note(self._answer(actor.call.remote(pickle.dumps((method, args)))))
            except ray.exceptions.RayError as error:
                if isinstance(error, ray.exceptions.RayTaskError):
                    raise
                if last := self._lose_coordinator(error):
                    return last

    def _catch_up(self, actor: Any) -> None:
        """Bring a new coordinator to the season at which the callback ended the run."""
        tried, a_season = self._snapshot_tried, pickle.dumps(("run", (math.inf, True, False)))
        while self._latest and tried < self._latest.tried:
            progress = self._answer(actor.call.remote(a_season))
            if progress.stop:
                return
            tried = progress.tried

    def _answer(self, call: Any) -> Any:
        self._pending = call
        answer = ray.get(call)
        self._pending = None
        try:
            return opened(answer)
        except CarriedError as carried:
            error = carried.original()
        raise error

    def _note(self, progress: Progress) -> Progress:
        if progress.snapshot is not None:
            if progress.tried > self._snapshot_tried:
                self._retries = self._settings[2].max_retries
            self._snapshot, self._snapshot_tried = progress.snapshot, progress.tried
        now, earlier = progress.incidents, self._earlier
        total = Incidents(
            now.workers,
            now.losses + earlier.losses,
            now.joins + earlier.joins,
            now.replayed + earlier.replayed,
            earlier.news + now.news,
        )
        earlier.news = []
        last = self._latest
        # A better point may have been found by work that is being done again.
        if last and not (math.isnan(last.fun) or last.fun >= progress.fun):
            progress = dataclasses.replace(progress, x=last.x, fun=last.fun)
        self._latest = dataclasses.replace(progress, incidents=total)
        return self._latest

    def _lose_coordinator(self, error: Exception) -> Progress | None:
        """Prepare for a new coordinator. If there is to be none, return the run's last word."""
        self._coordinator.close()
        self._is_loaded, self._pending, self._retries = False, None, self._retries - 1
        last, news = self._latest, self._earlier.news
        if last is not None and last.incidents.losses >= self._earlier.losses:
            self._earlier = dataclasses.replace(last.incidents, news=news)
            self._earlier.replayed += max(0, last.tried - self._snapshot_tried)
        self._earlier.losses += 1
        self._earlier.news = [*news, "Lost the coordinator; going on from the last snapshot."]
        if self._retries >= 0:
            return None
        if last is None:
            raise RuntimeError("Ray could not keep a coordinator actor alive") from error
        return dataclasses.replace(
            last, incidents=self._earlier, snapshot=self._snapshot, stop="retries"
        )

    def end(self, is_well: bool) -> None:
        """Free the actors for another run, or else end them."""
        with contextlib.suppress(ray.exceptions.RayError):
            if is_well and self._coordinator.actor is not None:
                ray.get(self._coordinator.actor.release.remote())
                return
        self._coordinator.close()


@contextlib.contextmanager
def launch(
    parcel: Parcel,
    setup: Setup,
    demand: Demand,
    elastic: Elastic,
    snapshot: Snapshot | None,
    autoscale: bool,
) -> Iterator[RemoteLoop]:
    """The season loop on island actors. Ray must be connected."""
    loop, is_well = RemoteLoop(parcel, setup, demand, elastic, snapshot), False
    try:
        if autoscale:
            # Without a cap, one CPU for each island is what any objective can use.
            cpus = min(demand.for_cpu, demand.workers or setup.n_islands)
            gpus = min(demand.for_gpu, demand.workers or 1)
            request_resources(bundles=[{"CPU": 1}] * cpus + [{"GPU": 1}] * gpus)
        loop.start()
        yield loop
        is_well = True
    finally:
        loop.end(is_well)
        if autoscale and ray.is_initialized():
            request_resources(bundles=[])
