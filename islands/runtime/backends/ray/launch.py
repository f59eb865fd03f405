"""The caller's end of a run on Ray."""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

import ray
from typing_extensions import override

from islands._session import shared
from islands.archipelago.executor import EventKind, Incidents
from islands.archipelago.progress import Progress
from islands.checkpoint.journal import Journal
from islands.checkpoint.recovery import Recovery, recover
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.runtime.backends.ray import calls, cluster, feed
from islands.runtime.backends.ray.coordinator import Coordinator, RunRequest
from islands.runtime.backends.ray.site import on_node
from islands.runtime.driver import Loop
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.transport.payload import Payload
from islands.runtime.transport.rpc import RpcClient

Result = TypeVar("Result")

# Two sockets, heartbeats, and a call through Ray.
_COORDINATOR_THREADS = 5


class _CoordinatorHandle:
    """The actor outlives a run that ends well, to serve the session's next."""

    actor: Any = None
    control: RpcClient[Coordinator]
    feed_client: RpcClient[Coordinator]

    def open(self) -> None:
        if self.actor is None:
            # With a soft affinity, Ray puts an actor that needs no resources on a random node.
            here = ray.get_runtime_context().get_node_id()
            self.actor = ray.remote(
                num_cpus=0,
                max_concurrency=_COORDINATOR_THREADS,
                scheduling_strategy=on_node(here),
            )(Coordinator).remote()
            self.control = calls.client_of(self.actor, here)
            self.feed_client = calls.client_of(self.actor, here)

    def close(self) -> None:
        actor, self.actor = self.actor, None
        if actor is not None:
            if ray.is_initialized():
                ray.kill(actor)
            self.control.close()
            self.feed_client.close()


class RemoteLoop(Loop):
    """The season loop in the coordinator.

    If that is lost, a new one goes on from the last snapshot, with the journal's evaluations since.
    """

    def __init__(
        self, payload: Payload, request: RunRequest, journal: Journal, recovery: Recovery
    ) -> None:
        self._coordinator = shared("coordinator", lambda: contextlib.closing(_CoordinatorHandle()))
        self._payload = ray.put(payload)
        self._request = request
        self._journal = journal
        self._recovery = recovery
        self._snapshot = recovery.snapshot
        self._retries = request.elastic.max_retries
        self._earlier = Incidents()  # what coordinators that are gone had counted
        self._latest: Progress | None = None
        self._halt: tuple[str, float] | None = None
        self._receiver: threading.Thread | None = None
        self._is_loaded = False

    @override
    def progress(self) -> Progress:
        """As of the last answer."""
        assert self._latest is not None
        return self._latest

    @override
    def run(self, seconds: float, one_season: bool = False, snapshot: bool = False) -> Progress:
        answer = self._call(lambda c: c.submit(Coordinator.run, seconds, one_season, snapshot))
        return self._note(answer) if answer else self._last_word()

    @override
    def halt(self, reason: str, patience: float = math.inf) -> None:
        self._halt = reason, patience
        if self._is_loaded:
            self._coordinator.control.submit(Coordinator.halt, reason, patience)

    @override
    def evaluate(self, point: Proposals) -> Evaluations | None:
        return self._call(lambda control: control.submit(Coordinator.evaluate, point))

    def end(self, is_well: bool) -> None:
        """Free the actors for another run, or else end them."""
        try:
            if is_well and self._is_loaded:
                self._coordinator.control.submit(Coordinator.release).result()
        except ConnectionLostError:
            is_well = False
        finally:
            if not (is_well and self._is_loaded):
                self._coordinator.close()
        if is_well and self._receiver:
            self._receiver.join()

    def _call(self, submit: Callable[[RpcClient[Coordinator]], Future[Result]]) -> Result | None:
        """The answer of this coordinator or a later one; None once too many have been lost."""
        while self.start():
            try:
                return submit(self._coordinator.control).result()
            except ConnectionLostError:
                self._lose_coordinator()
        return None

    def start(self) -> bool:
        """Have a coordinator with the run loaded, and say if that could be done."""
        while not self._is_loaded and self._retries >= 0:
            try:
                self._load()
            except (ConnectionLostError, ray.exceptions.RayActorError):
                self._lose_coordinator()
        if self._latest is None:
            raise RuntimeError("Ray could not keep a coordinator actor alive")
        return self._is_loaded

    def _load(self) -> None:
        coordinator = self._coordinator
        coordinator.open()
        ray.get(coordinator.actor.open_run.remote([self._payload], self._journal.quota))
        control, feed_client = coordinator.control, coordinator.feed_client
        self._receiver = feed.receive(
            lambda: feed_client.submit(Coordinator.next_delivery), self._journal
        )
        progress = control.submit(Coordinator.load, self._request, self._recovery).result()
        self._earlier.events += progress.incidents.events
        if self._latest is None:
            self._latest = dataclasses.replace(
                progress, incidents=dataclasses.replace(progress.incidents, events=[])
            )
        if self._halt:
            # A callback has stopped the run at a season's end, so the result must be of that one.
            is_due_later = self._halt[0] == "callback"
            while is_due_later and progress.seasons < self._latest.seasons and not progress.stop:
                progress = control.submit(Coordinator.run, math.inf, True, False).result()
            control.submit(Coordinator.halt, *self._halt)
        self._is_loaded = True

    def _note(self, progress: Progress) -> Progress:
        if progress.snapshot is not None:
            if progress.snapshot.tried > self._snapshot.tried:
                self._retries = self._request.elastic.max_retries
            self._snapshot = progress.snapshot
            self._journal.forget_before(self._snapshot)
        now, earlier = progress.incidents, self._earlier
        total = dataclasses.replace(
            now,
            losses=now.losses + earlier.losses,
            joins=now.joins + earlier.joins,
            events=earlier.events + now.events,
        )
        earlier.events = []
        self._latest = dataclasses.replace(progress, incidents=total)
        return self._latest

    def _lose_coordinator(self) -> None:
        self._coordinator.close()
        if self._receiver:
            self._receiver.join()
        self._is_loaded = False
        self._retries -= 1
        if self._latest:
            counted = self._latest.incidents
            self._earlier.losses = max(self._earlier.losses, counted.losses)
            self._earlier.joins = counted.joins
        self._earlier.losses += 1
        self._earlier.note(EventKind.LOSS, "Lost the coordinator; going on from the journal.")
        found = self._latest.archive if self._latest else None
        self._recovery = recover(self._request.objective, self._snapshot, self._journal, found)

    def _last_word(self) -> Progress:
        assert self._latest is not None
        incidents = dataclasses.replace(self._earlier, replayed=self._recovery.replayed)
        return dataclasses.replace(
            self._latest, incidents=incidents, snapshot=self._snapshot, stop="retries"
        )


@contextlib.contextmanager
def launch(
    payload: Payload, request: RunRequest, journal: Journal, recovery: Recovery
) -> Iterator[RemoteLoop]:
    """The season loop on Ray, which must be connected."""
    loop, is_well = RemoteLoop(payload, request, journal, recovery), False
    try:
        with cluster.explaining_missing_files():
            loop.start()
            yield loop
        is_well = True
    finally:
        loop.end(is_well)
