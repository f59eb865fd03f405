"""Migration plans: pure functions of the islands' best values.

Every island has two slots, its best and its worst individual; slot ``2 * island + rank``. A plan
is an array of shape (islands, 2) that names the slot whose occupant arrives in each; a negative
number is none. All occupants are those before any change, and no slot can be claimed twice.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, choice, settle
from islands.archipelago.topology import TOPOLOGIES, Topology
from islands.methods.base import BEST, WORST

Plan = NDArray[np.int64]
Planner = Callable[[int, NDArray[np.float64]], Plan]

_DEFAULT_TOPOLOGY = {"replicate": "full", "move": "random", "none": None}


@dataclass(frozen=True)
class Migration:
    """What islands exchange at the end of a season.

    Attributes:
        kind: ``"replicate"`` copies the best particle of an island's sources over its worst.
            ``"move"`` makes each island's best trade places with the worst of another.
            ``"none"`` keeps the islands apart.
        topology: ``"random"``, ``"ring"``, ``"torus"`` or ``"full"``. By default it is full for
            replication and random for a move.
    """

    kind: str = "replicate"
    topology: str | None = None

    def __post_init__(self) -> None:
        choice("migration", self.kind, _DEFAULT_TOPOLOGY)
        if self.topology is None:
            settle(self, topology=_DEFAULT_TOPOLOGY[self.kind])
        elif self.kind == "none":
            raise SettingError(f"migration 'none' has no topology, got {self.topology!r}")
        else:
            choice("topology", self.topology, TOPOLOGIES)

    def planner(self, n_islands: int, key: int) -> Planner | None:
        """The function from (season, best values) to a plan; None if nothing ever migrates."""
        if self.topology is None or n_islands == 1:
            return None
        topology = TOPOLOGIES[self.topology](n_islands, key)
        plan = _move if self.kind == "move" else _replicate
        return lambda season, values: plan(topology, season, values)


def _move(topology: Topology, season: int, values: NDArray[np.float64]) -> Plan:
    sources = topology.one_source(season)
    plan = np.empty((len(values), 2), np.int64)
    plan[:, WORST] = 2 * sources + BEST
    plan[sources, BEST] = np.arange(WORST, 2 * len(values), 2)
    return plan


def _replicate(topology: Topology, season: int, values: NDArray[np.float64]) -> Plan:
    plan = np.empty((len(values), 2), np.int64)
    plan[:, BEST] = -1
    plan[:, WORST] = 2 * topology.best_source(season, values)
    return plan
