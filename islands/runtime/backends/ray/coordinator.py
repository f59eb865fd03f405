"""The coordinator actor."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from islands.archipelago.loop import Archipelago
from islands.archipelago.progress import Progress
from islands.archipelago.setup import Setup
from islands.checkpoint.recovery import Recovery
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.evaluation.known import Known
from islands.evaluation.sink import Quota
from islands.problems.objective import Objective
from islands.runtime.backends.ray.actor_worker import ActorWorker
from islands.runtime.backends.ray.calls import RpcActor
from islands.runtime.backends.ray.demand import Demand
from islands.runtime.backends.ray.feed import Delivery, FeedSource
from islands.runtime.backends.ray.island_actor import Location
from islands.runtime.backends.ray.pool import ActorPool
from islands.runtime.scheduling.adaptive import AdaptiveExecutor
from islands.runtime.scheduling.elastic import Elastic
from islands.runtime.transport.payload import Payload
from islands.runtime.worker.warm_up import warm_up


@dataclass(frozen=True)
class RunRequest:
    """All that the coordinator knows of a run."""

    objective: Objective  # without its code
    setup: Setup
    uses_queue: bool
    demand: Demand
    elastic: Elastic
    with_equalities: Payload | None = None  # the objective, if it needs them to tell points apart


class Coordinator(RpcActor):
    """Runs the season loop. The island actors are its own, so they end when it does.

    Heartbeats and the feed of evaluations come on other threads; other calls come one at a time.
    """

    def __init__(self) -> None:
        super().__init__()
        self.target = self
        self._spare: list[ActorWorker] = []
        self._pool: ActorPool | None = None

    def open_run(self, payload: list[Any], quota: Quota) -> None:
        """Begin a run. ``payload`` holds a reference that only the island actors fetch."""
        (self._payload,) = payload
        self._feed = FeedSource(quota)

    def load(self, request: RunRequest, recovery: Recovery) -> Progress:
        """Start the workers, and give them the islands."""
        self._pool = pool = ActorPool(self._payload, request.demand, request.elastic)
        with ThreadPoolExecutor(1) as thread:
            if request.uses_queue:  # the islands start here, so load their kernels meanwhile
                thread.submit(warm_up, request.objective, request.setup)
            else:
                pool.warm_up_for(request.setup)
            pool.start(self._spare)
        pool.incidents.replayed = recovery.replayed
        known = Known(recovery.known)
        packed = request.with_equalities
        objective = packed.unpack() if packed else request.objective
        self._executor = AdaptiveExecutor(
            objective, request.setup, pool, self._feed, known, request.uses_queue
        )
        self._loop = Archipelago(request.setup, self._executor, recovery.snapshot)
        return self._loop.progress()

    def run(self, seconds: float, one_season: bool, snapshot: bool) -> Progress:
        """Go on with the search for a while, and then bring the actors into line with its cost."""
        progress = self._loop.run(seconds, one_season, snapshot)
        self._feed.flush()
        assert self._pool is not None
        self._pool.is_costly = self._executor.is_costly()
        self._pool.let_go(self._executor.workers_in_use)
        return progress

    def halt(self, reason: str, patience: float) -> None:
        """Stop the search. Evaluations under way get ``patience`` seconds to end."""
        self._loop.halt(reason, patience)

    def evaluate(self, point: Proposals) -> Evaluations | None:
        """Evaluate a point that is no part of the search."""
        return self._loop.evaluate(point)

    def next_delivery(self) -> Delivery | None:
        """Wait for the next evaluations for the caller's journal."""
        return self._feed.next_delivery()

    def beat(self, name: str, location: Location, awaits_tasks: bool) -> None:
        """An island actor is alive."""
        if pool := self._pool:
            pool.beat(name, location, awaits_tasks)

    def release(self) -> None:
        """Forget the run, and keep the idle actors for the next."""
        self._feed.close()
        pool, self._pool = self._pool, None
        if pool is not None:
            self._spare = pool.close(self._executor.busy_workers())
            del self._loop, self._executor, self._payload
