"""The coordinator's island actors: hiring them as capacity appears, and giving up on them."""

import contextlib
import itertools
import math
import pickle
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from islands.archipelago.setup import Setup
from islands.runtime.backends.ray import calls
from islands.runtime.backends.ray.island_actor import IslandActor, Location
from islands.runtime.scheduling import sizing
from islands.runtime.scheduling.elastic import Elastic
from islands.runtime.scheduling.pool import LossCause, Pool, Worker
from islands.runtime.transport.errors import RemoteError, unpickled

_HEARTBEAT_TIMEOUT = 30.0
_SCOUT_SECONDS = 0.5
_UNSEEN_SECONDS = 5.0
# How long the first actors have to start, before the run begins with those that did.
_START_SECONDS = 120.0
_STRAGGLER_SECONDS = 20.0
# A run that finds every CPU taken waits this long, and then shares one.
_BUSY_SECONDS = 5.0
# Hiring pauses for longer with each actor that fails to start, up to this many seconds.
_LONGEST_PAUSE = 15.0

_numbers = itertools.count(1)


@dataclass(frozen=True)
class Demand:
    """The workers that a run can use."""

    for_cpu: int
    for_gpu: int
    workers: int | None  # the user's cap

    def counts(self, cpus: float, gpus: float) -> tuple[int, int]:
        """The numbers of CPU and GPU actors, for what the run can have."""
        return sizing.divide(self.for_cpu, self.for_gpu, self.workers, int(cpus), int(gpus))


class ActorWorker(Worker):
    """One island actor, from its hiring on."""

    def __init__(self, cpus: float, gpus: float, **options: Any) -> None:
        super().__init__(f"worker {next(_numbers)}", gpus > 0)
        self.cpus, self.gpus = cpus, gpus
        actor_class: Any = ray.remote(num_cpus=cpus, num_gpus=gpus, **options)(IslandActor)
        self.handle = actor_class.remote(ray.get_runtime_context().current_actor, self.name)
        self.installing: Any = None  # the call that readies it for the run
        self.pinged: Any = None
        self.heard_at = self.hired_at = time.monotonic()
        self.location: Location | None = None  # its node and its process, once it has spoken

    def heard(self, location: Location) -> None:
        """It has given a sign of life."""
        self.location, self.heard_at = location, time.monotonic()

    def ready(self, location: Location) -> None:
        """It is installed."""
        self.heard(location)
        self._client = calls.client_of(self.handle, location.node)
        self.installing = None

    def submit(self, method: Any, *args: Any, **kwargs: Any) -> Future[Any]:
        """See :class:`Worker`."""
        return self._client.submit(method, *args, **kwargs)

    def hang_up(self) -> None:
        """Leave it free for Ray's own calls."""
        if self.installing is None:
            self._client.close()

    def kill(self, is_frozen: bool = False) -> None:
        """End it. A stopped process ignores Ray's request, and would keep its CPU for ever."""
        if is_frozen and self.location:
            there = NodeAffinitySchedulingStrategy(self.location.node, soft=False)
            ray.remote(num_cpus=0, max_retries=0, scheduling_strategy=there)(_kill).remote(
                self.location
            )
        ray.kill(self.handle)
        self.hang_up()


def _kill(location: Location) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(location.pid)
        if process.create_time() == location.created:
            process.kill()


class ActorPool(Pool):
    """A scout thread hires and watches. The season loop learns of it in :meth:`refresh`."""

    def __init__(self, payload: Any, demand: Demand, elastic: Elastic) -> None:
        super().__init__([])
        self.elastic: Elastic = elastic
        self._demand = demand
        self._silence = min(_HEARTBEAT_TIMEOUT, elastic.worker_timeout or math.inf)
        self._payload = payload
        self._setup: bytes | None = None
        self._actors: list[ActorWorker] = []  # hired and not lost, ready or not
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._error: BaseException | None = None
        self._failed_starts, self._hire_after = 0, 0.0
        self._scout = threading.Thread(target=self._keep_scouting, daemon=True)

    def start(self, spare: list[ActorWorker]) -> None:
        """Hire the first actors, reusing ``spare`` ones from an earlier run, and wait for them."""
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            cpus, gpus = self._capacity(spare)
            total = ray.cluster_resources()
            is_busy = (self._demand.for_cpu and cpus <= 0 < total.get("CPU", 0)) or (
                self._demand.for_gpu and gpus < 1
            )
            if not is_busy or time.monotonic() > deadline:
                break
            time.sleep(0.2)
        on_cpus, on_gpus = self._demand.counts(cpus, gpus)
        # More actors than CPUs share them, rather than wait for ever.
        share = int(1e4 * min(cpus, 1) / math.ceil(max(1, on_cpus) / max(1, int(cpus)))) / 1e4
        self._cpu_share = share or 1.0
        wanted = [(0.0, each) for each in sizing.gpu_shares(on_gpus, int(gpus))]
        wanted += [(share, 0.0)] * (on_cpus if share else 0)
        for actor in spare:
            if (actor.cpus, actor.gpus) in wanted:
                wanted.remove((actor.cpus, actor.gpus))
                self._install(actor)
            else:
                actor.kill()
        for _, alike in itertools.groupby(wanted):
            for resources in alike:
                self._install(ActorWorker(*resources))
            if resources[1]:  # shares of several sizes only fill the GPUs if they come in order
                self._await_starts()
        if on_cpus and not share:
            self._squeeze_in()
        self._await_starts()
        self.workers = [actor for actor in self._actors if actor.installing is None]
        self.incidents.workers = len(self.workers)
        self._scout.start()

    def _squeeze_in(self) -> None:
        """Other work holds every CPU, so run one actor beside it."""
        nodes = [n["NodeID"] for n in ray.nodes() if n["Alive"] and n["Resources"].get("CPU")]
        if nodes:
            beside = NodeAffinitySchedulingStrategy(nodes[0], soft=False)
            self._install(ActorWorker(0.0, 0.0, scheduling_strategy=beside))

    def _await_starts(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while pending := [actor.installing for actor in self._actors if actor.installing]:
            ray.wait(pending, timeout=1.0)
            self._collect_starts()
            if len(pending) < len(self._actors):  # stragglers can join later
                deadline = min(deadline, time.monotonic() + _STRAGGLER_SECONDS)
            if self._error:
                raise self._error
            # Another run may have taken the CPUs between our looking and our asking.
            waiting = any(not actor.has_gpu and actor.installing for actor in self._actors)
            if time.monotonic() > deadline:
                if waiting and len(pending) == len(self._actors):
                    self._squeeze_in()
                return

    def _capacity(self, ours: list[ActorWorker]) -> tuple[float, float]:
        """The CPUs and GPUs that are free or held by ``ours``."""
        free, total = ray.available_resources(), ray.cluster_resources()
        held = {"CPU": sum(a.cpus for a in ours), "GPU": sum(a.gpus for a in ours)}
        cpus, gpus = (min(total.get(r, 0.0), round(free.get(r, 0.0) + held[r], 2)) for r in held)
        return cpus, gpus

    def _install(self, actor: ActorWorker) -> None:
        arguments = (self._payload, self._setup, actor.has_gpu, self._silence / 5)
        actor.installing, actor.lost = actor.handle.install.remote(*arguments), None
        actor.heard_at, actor.pinged = time.monotonic(), None
        self._actors.append(actor)

    def _collect_starts(self) -> None:
        starting = {actor.installing: actor for actor in self._actors if actor.installing}
        for call in (
            ray.wait(list(starting), num_returns=len(starting), timeout=0)[0] if starting else []
        ):
            try:
                starting[call].ready(unpickled(ray.get(call)))
                self._failed_starts = 0
            except RemoteError as error:
                self._error = error
                self._actors.remove(starting[call])
            except ray.exceptions.RayError:
                self._failed_starts += 1
                self._hire_after = time.monotonic() + min(_LONGEST_PAUSE, self._failed_starts / 2)
                self._actors.remove(starting[call])

    def _keep_scouting(self) -> None:
        while not self._closed.wait(_SCOUT_SECONDS):
            try:
                free = ray.available_resources()
                with self._lock:
                    self._collect_starts()
                    self._watch()
                    self._hire(free)
            except Exception as error:
                self._error = error

    def _watch(self) -> None:
        for actor in list(self._actors):
            allowed = self._silence
            if actor.installing:  # imports and compiling can hold up its heartbeat
                allowed = _HEARTBEAT_TIMEOUT if actor.location else _START_SECONDS
            if time.monotonic() - actor.heard_at > allowed:
                self.dismiss(actor, LossCause.SILENT)
            elif actor.installing:
                continue
            elif actor.pinged is None:
                actor.pinged = actor.handle.ping.remote()
            elif ray.wait([actor.pinged], timeout=0)[0]:
                try:
                    actor.pinged = ray.get(actor.pinged)
                except ray.exceptions.RayError:
                    self.dismiss(actor)

    def _hire(self, free: dict[str, float]) -> None:
        """Fill free capacity. What was asked for just now may still show as free."""
        if self._closed.is_set() or time.monotonic() < self._hire_after:
            return
        recently = time.monotonic() - _UNSEEN_SECONDS
        starting = [
            a for a in self._actors if a.installing and not a.location and a.hired_at > recently
        ]
        ours = [sum(actor.has_gpu == on for actor in self._actors) for on in (False, True)]
        free_cpus = free.get("CPU", 0.0) - sum(actor.cpus for actor in starting)
        free_gpus = int(free.get("GPU", 0.0) - sum(actor.gpus for actor in starting))
        on_cpus, on_gpus = self._demand.counts(sizing.MAX_WORKERS, ours[1] + free_gpus)
        for _ in range(min(on_cpus - ours[0], int(free_cpus / self._cpu_share + 1e-6))):
            self._install(ActorWorker(self._cpu_share, 0.0))
        for _ in range(min(on_gpus - ours[1], free_gpus)):
            self._install(ActorWorker(0.0, 1.0))

    def beat(self, name: str, location: Location) -> None:
        """The actor ``name`` is alive."""
        for actor in list(self._actors):
            if actor.name == name:
                actor.heard(location)

    def dismiss(self, worker: Worker, cause: LossCause | None = None) -> None:
        """See :class:`Pool`."""
        with self._lock:
            if worker.lost is None and isinstance(worker, ActorWorker):
                super().dismiss(worker, cause)
                self._actors.remove(worker)
                worker.kill(is_frozen=cause in (LossCause.SILENT, LossCause.UNANSWERED))

    def warm_up_for(self, setup: Setup) -> None:
        """See :class:`Pool`."""
        self._setup = pickle.dumps(setup)

    def refresh(self) -> None:
        """See :class:`Pool`."""
        if self._error:
            raise self._error
        with self._lock:
            self._update([actor for actor in self._actors if actor.installing is None])

    def close(self, busy: list[Worker]) -> list[ActorWorker]:
        """End the run, and return the actors that can serve another."""
        self._closed.set()
        self._scout.join()
        kept = [a for a in self._actors if a.installing is None and a not in busy]
        for actor in self._actors:
            actor.hang_up() if actor in kept else actor.kill()
        releases = [actor.handle.release.remote() for actor in kept]
        ray.wait(releases, num_returns=len(releases), timeout=10.0) if releases else None
        return kept
