"""Migration plans: pure functions of the islands' best values.

Every island has two slots, its best and its worst individual; slot ``2 * island + rank``. A plan
is an array of shape (islands, 2) that names the slot whose occupant arrives in each; a negative
number is none. All occupants are those before any change, and no slot can be claimed twice.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, choice, flag, settle
from islands._ranking import first_ranked
from islands.archipelago.topology import TOPOLOGIES, Topology
from islands.methods.base import BEST, FROM_LEADER, WORST

Plan = NDArray[np.int64]
Planner = Callable[[int, NDArray[np.float64]], Plan]
Router = Callable[[range], NDArray[np.int64]]

_DEFAULT_TOPOLOGY = {"replicate": "full", "move": "random", "proxy": "ring", "none": None}


@dataclass(frozen=True)
class Migration:
    """What islands exchange at the end of a season.

    Attributes:
        kind: ``"replicate"`` copies the best particle of an island's sources over its worst.
            ``"move"`` makes each island's best trade places with the worst of another.
            ``"proxy"`` lets each island see the best points of its two neighbours on a ring, which
            attract but replace nobody. ``"none"`` keeps the islands apart.
        topology: ``"random"``, ``"ring"``, ``"torus"`` or ``"full"``. By default it is full for
            replication and random for a move.
        asynchronous: Each worker migrates when its own season ends, and waits for no other. The
            result then depends on the workers' speeds.
    """

    kind: str = "replicate"
    topology: str | None = None
    asynchronous: bool = False

    def __post_init__(self) -> None:
        choice("migration", self.kind, _DEFAULT_TOPOLOGY)
        settle(self, asynchronous=flag("asynchronous", self.asynchronous))
        if self.topology is None:
            settle(self, topology=_DEFAULT_TOPOLOGY[self.kind])
        elif self.kind == "none":
            raise SettingError(f"migration 'none' has no topology, got {self.topology!r}")
        else:
            choice("topology", self.topology, ["ring"] if self.kind == "proxy" else TOPOLOGIES)

    def planner(self, n_islands: int, key: int) -> Planner | None:
        """The function from (season, best values) to a plan; None if nothing ever migrates."""
        if self.topology is None or n_islands == 1:
            return None
        if self.kind == "proxy":
            return _proxy
        topology = TOPOLOGIES[self.topology](n_islands, key)
        if self.kind == "move":
            return functools.partial(_move, topology)
        return (
            _replicate_best if self.topology == "full" else functools.partial(_replicate, topology)
        )

    def router(self, n_islands: int, key: int) -> Router:
        """The same plans for a range of seasons, with the choice by value left open.

        These are the routes of :class:`Seasons`.
        """
        planner, unknown = self.planner(n_islands, key), np.zeros(n_islands)
        if planner is None or planner is _replicate_best:
            routes = np.empty((1, n_islands, 2, 1), np.int64)
            routes[:, :, BEST], routes[:, :, WORST] = -1, FROM_LEADER if planner else -1
            return lambda seasons: routes
        if self.kind != "replicate":  # values play no part
            return lambda seasons: np.array([planner(s, unknown) for s in seasons])[
                ..., None
            ].copy()
        return functools.partial(_routes_to_worst, TOPOLOGIES[str(self.topology)](n_islands, key))


def _routes_to_worst(topology: Topology, seasons: range) -> NDArray[np.int64]:
    sources = np.array([topology.sources(season) for season in seasons])
    routes = np.full((*sources.shape[:2], 2, sources.shape[2]), -1)
    routes[:, :, WORST] = 2 * sources + BEST
    return routes


def _move(topology: Topology, season: int, values: NDArray[np.float64]) -> Plan:
    sources = topology.one_source(season)
    plan = np.empty((len(values), 2), np.int64)
    plan[:, WORST] = 2 * sources + BEST
    plan[sources, BEST] = np.arange(WORST, 2 * len(values), 2)
    return plan


def _proxy(season: int, values: NDArray[np.float64]) -> Plan:
    """Here an island's two slots are its proxies. Of two islands, each has one neighbour."""
    islands = np.arange(len(values))
    plan = 2 * ((islands[:, None] + np.array([-1, 1])) % len(values)) + BEST
    plan[:, 1] = plan[:, 1] if len(values) > 2 else -1
    return plan


def _replicate(topology: Topology, season: int, values: NDArray[np.float64]) -> Plan:
    sources = topology.sources(season)
    ranking = values[sources].argsort(axis=1, kind="stable")
    plan = np.full((len(values), 2), -1)
    plan[:, WORST] = 2 * sources[np.arange(len(values)), ranking[:, 0]] + BEST
    return plan


def _replicate_best(season: int, values: NDArray[np.float64]) -> Plan:
    """With a full topology: the best of all goes to every other island, in linear time."""
    return _plan_to_spread(first_ranked(values), len(values))


@functools.lru_cache(maxsize=8)  # the same few islands lead for many seasons
def _plan_to_spread(winner: int, n_islands: int) -> Plan:
    plan = np.full((n_islands, 2), -1)
    plan[:, WORST] = 2 * winner + BEST
    plan[winner, WORST] = -1
    return plan
