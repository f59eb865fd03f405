"""How many actors a run asks for.

Actors that Ray cannot place yet are the run's request to the autoscaler. They end with the
coordinator, so the request dies with the run, and no one else's request is touched.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from islands.runtime.backends.ray.site import Site
from islands.runtime.resources import Resources
from islands.runtime.scheduling import sizing

# More are asked for as these are placed.
_MOST_PENDING = 256
# An actor without a reservation is given this much of its node's memory.
_ACTOR_BYTES = 64 * 2**20


class Plan(NamedTuple):
    """The actors to have, placed or not."""

    cap: int  # CPU actors at work
    reserved: int  # CPU actors that hold their resources
    unreserved: int  # CPU actors that share CPUs, until reserved ones take over
    gpu_shares: list[float]  # of the actors for GPU islands


@dataclass(frozen=True)
class Demand:
    """The workers that a run can use."""

    for_cpu: int  # at most, if the objective is costly
    at_any_cost: int  # CPU workers that are known to be of use
    for_gpu: int
    workers: int | None  # the user's cap
    resources: Resources | None  # the user's
    site: Site
    if_costly: int = sizing.MAX_WORKERS  # the most that are worth new machines

    def plan(self, each: Resources, is_costly: bool) -> Plan:
        """For the cluster as it is now, if a CPU actor holds ``each``."""
        site, nodes = self.site, self.site.nodes()
        gpus = int(sum(node.get("GPU", 0) for node in nodes))
        if site.can_grow:
            gpus = max(gpus, 1 if gpus else self.workers or 1)
        cap, on_gpus = sizing.divide(
            self.for_cpu, self.for_gpu, self.workers, sizing.MAX_WORKERS, gpus
        )
        shares = sizing.gpu_shares(on_gpus, gpus)
        room = each.fit_in(nodes)
        lent = int(site.callers_cpus / (each["CPU"] or 1))
        if not each.amounts:
            return Plan(cap, 0, self._on_shared_cpus(min(cap, self.workers or room + lent)), shares)
        if not each["CPU"] and not self.workers:
            cap = min(cap, max(self.at_any_cost, Resources().fit_in(nodes)))
        wanted = cap if self.workers else self.if_costly if is_costly else self.at_any_cost
        reserved = min(cap, max(room, min(wanted, room + _MOST_PENDING) if site.can_grow else 0))
        if self.resources is None:  # then more workers than CPUs share them
            extra = (cap if self.workers else min(cap, room + lent)) - room
        else:
            extra = 0 if each.without_cpus().amounts else min(lent, cap - room)
        return Plan(cap, reserved, self._on_shared_cpus(extra), shares)

    def _on_shared_cpus(self, count: int) -> int:
        if count <= 0 or not self.site.can_grow:
            return max(0, count)
        memory = sum(host.get("memory", 0) for host in self.site.hosts().values())
        return min(count, int(memory / _ACTOR_BYTES))

    def shortage(self) -> str | None:
        """Why no worker of some kind can be placed, if that is so."""
        nodes = [*self.site.nodes(), {"CPU": self.site.callers_cpus}]
        for_cpu = self.for_cpu and (self.resources or Resources()).shortage(nodes)
        return for_cpu or (Resources.of({"GPU": 1}).shortage(nodes) if self.for_gpu else None)


def missing_shares(planned: list[float], held: list[float]) -> list[float]:
    """The shares of a GPU to ask for: for actors that are lacking, or to fill GPUs that joined."""
    if len(held) != len(planned):
        return planned[len(held) :]
    unused = round(sum(planned)) - math.ceil(sum(held) - 1e-6)
    totals = itertools.accumulate(planned)
    return [share for share, total in zip(planned, totals, strict=True) if total < unused + 1e-6]
