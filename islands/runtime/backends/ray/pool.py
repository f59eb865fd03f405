"""The coordinator's island actors: hiring them to plan, and giving up on them."""

import math
import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import ray
from typing_extensions import override

from islands.archipelago.executor import EventKind
from islands.archipelago.setup import Setup
from islands.runtime.backends.ray.actor_worker import HEARTBEAT_TIMEOUT, ActorWorker
from islands.runtime.backends.ray.demand import Demand, missing_shares
from islands.runtime.backends.ray.island_actor import Location
from islands.runtime.backends.ray.site import on_node
from islands.runtime.resources import Resources
from islands.runtime.scheduling.elastic import Elastic
from islands.runtime.scheduling.pool import LossCause, Pool, Worker
from islands.runtime.transport.errors import RemoteError, unpickled

_SCOUT_SECONDS = 0.5
# How long the first actors have to start, before the run begins with those that did.
_START_SECONDS = 120.0
_STRAGGLER_SECONDS = 20.0
# A run that finds every CPU taken waits this long, and then shares one.
_BUSY_SECONDS = 5.0
# Hiring pauses for longer with each actor that fails to start, up to this many seconds.
_LONGEST_PAUSE = 15.0
_NOTHING = Resources(())
_NEVER_STARTED = (
    "Ray has not started a worker: other work holds the resources, or the process ends at once, "
    "as raylet.err in that node's logs would show"
)


class ActorPool(Pool):
    """A scout thread hires and watches. The season loop learns of it in :meth:`refresh`."""

    def __init__(self, payload: Any, demand: Demand, elastic: Elastic) -> None:
        super().__init__([])
        self.elastic: Elastic = elastic
        #: Whether each point that can be evaluated at once is worth a worker.
        self.is_costly = False
        self._demand = demand
        self._each = demand.resources or Resources()
        self._silence = min(HEARTBEAT_TIMEOUT, elastic.worker_timeout or math.inf)
        self._payload = payload
        self._setup: bytes | None = None
        self._actors: list[ActorWorker] = []  # hired and not lost, placed and ready or not
        self._leaving: list[ActorWorker] = []  # replaced, but maybe still at work
        # These cannot load the objective. They keep their places, so that no other is put there.
        self._unfit: list[ActorWorker] = []
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._error: BaseException | None = None
        self._load_error: RemoteError | None = None
        self._start_failure: str | None = None
        self._has_had_worker = False
        self._news: list[str] = []
        self._failed_starts, self._hire_after = 0, 0.0
        self._began = time.monotonic()
        self._free_places = 0  # for actors with reservations, when the run began
        self._scout = threading.Thread(target=self._keep_scouting, daemon=True)

    def start(self, spare: list[ActorWorker]) -> None:
        """Hire the first actors, reusing ``spare`` ones from an earlier run, and wait for them."""
        site = self._demand.site
        free = site.bundles if site.group else [ray.available_resources()]
        self._free_places = self._each.fit_in(free) + sum(a.holds == self._each for a in spare)
        self._hire(spare)
        self._await_starts()
        if self._demand.for_gpu:  # the shares come in two sizes at most
            self._hire([])
            self._await_starts()
        self.workers = self._ready()
        self.incidents.workers = len(self.workers)
        if shortage := self._demand.shortage():
            self._news.append(f"{shortage}; waiting up to {self.elastic.wait:g} s for one.")
        self._scout.start()

    def _ready(self) -> list[Worker]:
        return [actor for actor in self._actors if actor.installing is None]

    def _await_starts(self) -> None:
        """Wait for those that the cluster has room for."""
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline and (starting := self._starting()):
            ray.wait([actor.installing for actor in self._actors if actor.installing], timeout=0.25)
            self._collect_starts()
            if self._ready():  # stragglers can join later
                deadline = min(deadline, time.monotonic() + _STRAGGLER_SECONDS)
                if (
                    not any(a.location or a.host or a.has_gpu for a in starting)
                    and self._is_crowded()
                ):
                    break
            elif self._failed_starts:
                break
            else:
                self._hire([])
        self._require_loadable()

    def _starting(self) -> list[ActorWorker]:
        """Those that are not ready, and are placed or would fit if no one else held anything."""
        nodes, starting = self._demand.site.nodes(), []
        placed = Counter(a.holds for a in self._actors + self._unfit if a.location)
        room = {holds: holds.fit_in(nodes) for holds in {a.holds for a in self._actors}}
        for actor in self._actors:
            if not (actor.location or actor.host):
                placed[actor.holds] += 1
            is_due = actor.location or actor.host or placed[actor.holds] <= room[actor.holds]
            if actor.installing and is_due:
                starting.append(actor)
        return starting

    def _is_crowded(self) -> bool:
        """Whether other work seems to hold the places of the actors that have not spoken yet."""
        placed = sum(a.location is not None and not a.host for a in self._actors + self._unfit)
        # Another run may have taken a free place between our looking and our asking.
        patience = _START_SECONDS if placed < self._free_places else _BUSY_SECONDS
        if time.monotonic() - self._began < patience:
            return False
        return bool(self._demand.site.group) or not self._each.fit_in([ray.available_resources()])

    def _require_loadable(self) -> None:
        if self._load_error and not (self._has_had_worker or self._starting()):
            raise self._load_error

    def _hire(self, spare: list[ActorWorker]) -> None:
        """Bring the actors into line with the plan."""
        plan = self._demand.plan(self._each, self.is_costly)
        reserved = [a for a in self._actors if not (a.has_gpu or a.host)]
        unreserved = [a for a in self._actors if a.host]
        placed = sum(actor.location is not None for actor in reserved)
        sharing = min(plan.unreserved, plan.cap - placed)
        may_squeeze_in = plan.cap and not placed and self._demand.resources is None
        if may_squeeze_in and self._is_crowded():  # other work holds every CPU
            sharing = max(1, sharing)
        wanted = [(holds, True) for holds in self._next_gpu_shares(plan.gpu_shares)]
        wanted += [(self._each, False)] * (self._worth_reserving(plan.reserved) - len(reserved))
        wanted += [(_NOTHING, False)] * (sharing - len(unreserved))
        for actor in spare:
            kind = actor.holds, actor.has_gpu
            if kind in wanted and self._demand.site.group is None:
                wanted.remove(kind)
                self._install(actor)
            else:
                actor.kill()
        # Once a start has failed, the nodes take turns, lest a broken one get every actor.
        strategy = self._demand.site.strategy(takes_turns=self._start_failure is not None)
        for holds, has_gpu in wanted:
            if holds.amounts:
                self._install(ActorWorker(holds, strategy, has_gpu))
            elif host := self._emptiest_host():
                self._install(ActorWorker(holds, on_node(host), host=host))
        at_work = sum(actor.installing is None for actor in reserved)
        needed = plan.cap - at_work
        if at_work and not self._demand.workers:
            needed = min(needed, plan.unreserved)
        for actor in unreserved[max(0, needed) :] + self._replaced_on_gpus(plan.gpu_shares):
            actor.is_leaving = True
            self._actors.remove(actor)
            self._leaving.append(actor)

    def _worth_reserving(self, planned: int) -> int:
        """Unfit actors count as demand, or the autoscaler would add such nodes without end."""
        unfit = sum(actor.holds == self._each for actor in self._unfit)
        if not unfit:
            return planned
        room = self._each.fit_in(self._demand.site.nodes())
        return min(planned, max(1, planned - unfit, room - unfit))

    def _replaced_on_gpus(self, planned: list[float]) -> list[ActorWorker]:
        """The actors with the smallest shares, as far as others have started on new GPUs."""
        ready = [actor for actor in self._actors if actor.has_gpu and not actor.installing]
        ready.sort(key=lambda actor: actor.holds["GPU"], reverse=True)
        return [actor for actor in ready[len(planned) :] if actor.holds["GPU"] < 1]

    def _next_gpu_shares(self, planned: list[float]) -> list[Resources]:
        """Shares of several sizes only fill the GPUs if one size is placed before the next."""
        hired = [actor for actor in self._actors if actor.has_gpu]
        missing = missing_shares(planned, [actor.holds["GPU"] for actor in hired])
        shares = [Resources.of({"GPU": share}) for share in missing]
        size = next((actor.holds for actor in hired if not actor.location), shares and shares[0])
        return [each for each in shares if each == size]

    def _emptiest_host(self) -> str | None:
        unfit = {actor.location.node for actor in self._unfit if actor.location}
        guests = Counter(actor.host for actor in self._actors)
        hosts = {node: has for node, has in self._demand.site.hosts().items() if node not in unfit}
        return min(hosts, key=lambda n: (guests[n] + 1) / hosts[n].get("CPU", 1), default=None)

    def _install(self, actor: ActorWorker) -> None:
        asked = self._demand.resources
        threads = asked.threads if asked else None
        actor.install(self._payload, self._setup, actor.has_gpu, threads, self._silence / 5)
        self._actors.append(actor)

    def _collect_starts(self) -> None:
        starting = {actor.installing: actor for actor in self._actors if actor.installing}
        calls = list(starting)
        for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0] if calls else []:
            actor = starting[call]
            try:
                location, outcome = ray.get(call)
                actor.heard(location)
                unpickled(outcome)
            except RemoteError as error:
                self._load_error = error
                self._unfit.append(actor)
                self._fail(actor, f"A worker cannot load the objective ({error.summary})")
            except ray.exceptions.RayError as error:
                if actor.has_served:  # it was lost while it waited for this run
                    self._actors.remove(actor)
                    continue
                self._failed_starts += 1
                self._hire_after = time.monotonic() + min(_LONGEST_PAUSE, self._failed_starts / 2)
                self._fail(actor, f"A worker failed to start ({_gist(error)})")
            else:
                actor.ready(location)
                self._failed_starts, self._has_had_worker = 0, True

    def _fail(self, actor: ActorWorker, cause: str) -> None:
        self._actors.remove(actor)
        if cause != self._start_failure:
            self._news.append(f"{cause}.")
        self._start_failure = cause

    def _keep_scouting(self) -> None:
        while not self._closed.wait(_SCOUT_SECONDS):
            try:
                with self._lock:
                    self._collect_starts()
                    self._require_loadable()
                    self._watch()
                    self._make_room_for_tasks()
                    if time.monotonic() >= self._hire_after:
                        self._hire([])
            except Exception as error:
                self._error = error

    def _watch(self) -> None:
        for actor in self._actors + self._leaving:
            # Imports and compiling can hold up the heartbeat of one that is starting.
            if cause := actor.trouble(HEARTBEAT_TIMEOUT if actor.installing else self._silence):
                self.dismiss(actor, cause)

    def _make_room_for_tasks(self) -> None:
        """Give up the CPUs if evaluations wait for tasks that cannot run. An actor lends none."""
        holders = [a for a in self._actors if a.holds["CPU"]]
        if not any(actor.awaits_tasks for actor in holders):
            return
        free, total = ray.available_resources().get("CPU", 0), ray.cluster_resources()["CPU"]
        ours = sum(actor.holds["CPU"] for actor in holders if actor.location)
        if free < 1 or total - free <= ours:
            self._each = self._each.without_cpus()
            for actor in holders:
                self.dismiss(actor, LossCause.IN_THE_WAY)

    def beat(self, name: str, location: Location, awaits_tasks: bool) -> None:
        """The actor ``name`` is alive."""
        for actor in self._actors + self._leaving:
            if actor.name == name:
                actor.heard(location, awaits_tasks)

    @override
    def dismiss(self, worker: Worker, cause: LossCause | None = None) -> None:
        with self._lock:
            if worker.lost is None and isinstance(worker, ActorWorker):
                super().dismiss(worker, cause)
                (self._leaving if worker.is_leaving else self._actors).remove(worker)
                worker.kill(is_frozen=cause in (LossCause.SILENT, LossCause.UNANSWERED))

    def let_go(self, in_use: Callable[[], list[Worker]]) -> None:
        """End the actors that have been replaced, unless they are ``in_use``."""
        for actor in list(self._leaving):
            if actor not in in_use() and actor not in self.workers:
                self.dismiss(actor)

    @override
    def warm_up_for(self, setup: Setup) -> None:
        self._setup = pickle.dumps(setup)

    @override
    def refresh(self) -> None:
        if self._error:
            raise self._error
        with self._lock:
            while self._news:
                self.incidents.note(EventKind.LOSS, self._news.pop(0))
            self._update(self._ready())

    @override
    def obstacle(self) -> str | None:
        cause = self._demand.shortage() or self._start_failure
        return cause or (_NEVER_STARTED if self._starting() else None)

    def close(self, busy: list[Worker]) -> list[ActorWorker]:
        """End the run, and return the actors that can serve another."""
        self._closed.set()
        self._scout.join()
        is_reusable = self._demand.resources is None and self._demand.site.group is None
        kept = [a for a in self._actors if is_reusable and not (a.installing or a in busy)]
        # The pending ones go first, or they would be given the places of the others.
        for actor in sorted(self._actors + self._leaving + self._unfit, key=_is_placed):
            actor.hang_up() if actor in kept else actor.kill()
        releases = [actor.handle.release.remote() for actor in kept]
        ray.wait(releases, num_returns=len(releases), timeout=10.0) if releases else None
        return kept


def _is_placed(actor: ActorWorker) -> bool:
    return actor.location is not None


def _gist(error: Exception) -> str:
    """The last line of one of Ray's long messages, which has the cause."""
    return str(error).strip().splitlines()[-1][:500]
