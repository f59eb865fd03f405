"""Mind Evolutionary Computation (as in Sakharov, Karpenko and Velisevich)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, flag, real, settle, whole
from islands.methods.base import POINT
from islands.methods.stepwise import Array, IslandState, Stepwise

Indices = NDArray[np.int64]

# With adaptive spread, a group's changes by these factors after a success and after a failure.
_WIDEN, _NARROW = 1.4, 0.7
SMALLEST_SPREAD = 1e-16


@dataclass(frozen=True, kw_only=True)
class Groups(Stepwise):
    """What MEC and HMEC share. Individual i belongs to group i modulo the number of groups.

    Attributes:
        leading: The number of leading groups. By default it grows with the island's size.
        lagging: The number of lagging groups; by default as many.
        sigma: The spread of a new group, as a share of each variable's range.
    """

    takes_proxies: ClassVar[bool] = True

    leading: int | None = None
    lagging: int | None = None
    sigma: float = 0.1

    def __post_init__(self) -> None:
        settle(self, sigma=real("sigma", self.sigma, 0, 1, open_low=True))
        for name, least in (("leading", 1), ("lagging", 0)):
            if getattr(self, name) is not None:
                settle(self, **{name: whole(name, getattr(self, name), least, 10**6)})

    def counts(self, size: int) -> tuple[int, int]:
        """The numbers of leading groups and of all groups."""
        leading = self.leading or max(1, math.isqrt(size // 8))
        return leading, leading + (leading * (size >= 4) if self.lagging is None else self.lagging)

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """Every group needs a winner and another individual."""
        if size < (least := 2 * self.counts(size)[1]):
            raise SettingError(
                f"{self.name} needs island_size (nu) of at least {least}, two a group; got {size}"
            )

    def warm_up_size(self, size: int) -> int:
        """The least that is allowed."""
        return max(min(size, 4), 2 * self.counts(min(size, 4))[1])

    def domain(self, island: IslandState) -> tuple[Array, Array]:
        """The part of the box that the island searches."""
        return island.lower, island.upper

    def receive(self, island: IslandState, slot: int, point: Array, value: float) -> None:
        """A migrant that becomes the island's best saves its group from being replaced."""
        is_best = value < np.fmin.reduce(island.values)
        super().receive(island, slot, point, value)
        if is_best and not self._is_drawing(island):
            island.state["fresh"][slot % len(island.state["fresh"])] = False

    def _is_drawing(self, island: IslandState) -> bool:
        """Whether a batch is out whose shape depends on which groups are fresh."""
        return False

    def _begin(self, island: IslandState) -> None:
        leading, groups = self.counts(island.size)
        island.state.update(fresh=np.ones(groups, bool), leads=np.arange(groups) < leading)

    def _membership(self, island: IslandState) -> Indices:
        return np.arange(island.size) % len(island.state["fresh"])

    def _extremes(self, island: IslandState, values: Array) -> tuple[Indices, Indices]:
        """The best and the worst individual of each group."""
        group = self._membership(island)
        order, ends = np.lexsort((values, group)), np.bincount(group).cumsum()
        return order[np.concatenate([[0], ends[:-1]])], order[ends - 1]

    def _new_groups(self, island: IslandState) -> Array:
        """For all groups: one uniform point, or a better neighbour's, and the others around it."""
        (lower, upper), groups = self.domain(island), len(island.state["fresh"])
        centres = island.rng.uniform(lower, upper, (groups, len(lower)))
        proxy = island.proxies[island.proxies[:, 0].argsort()[0]]
        if proxy[0] < np.fmin.reduce(island.values):
            centres[island.state["fresh"].argmax()] = proxy[POINT:]
        steps = island.rng.standard_normal((island.size, len(lower))) * (
            self.sigma * (upper - lower)
        )
        steps[:groups] = 0
        return np.clip(centres[self._membership(island)] + steps, lower, upper)

    def _dissimilate(self, island: IslandState) -> None:
        """The best groups lead. A lagging one that is worse than every leader is marked fresh."""
        state = island.state
        scores = island.values[self._extremes(island, island.values)[0]]
        # On a tie, a leader stays.
        ranks = np.lexsort((~state["leads"], scores)).argsort()
        beaten = ~state["leads"] & (ranks > ranks[state["leads"]].max())
        state["fresh"] = (beaten & (island.generation > 0)) | ~(scores < np.inf)
        state["leads"] = ranks < state["leads"].sum()


@dataclass(frozen=True, kw_only=True)
class MEC(Groups):
    """Each iteration redraws every group around its winner, and replaces groups that lag.

    Attributes:
        adaptive: A group's spread widens after a success and narrows after a failure, and half of
            its draws move only a few variables. The published method is ``adaptive=False``, whose
            precision ``sigma`` limits.
    """

    name: ClassVar[str] = "mec"

    adaptive: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, adaptive=flag("adaptive", self.adaptive))

    def propose(self, island: IslandState) -> Array:
        """Similar-taxis, and new groups in place of those that were given up."""
        state, dim = island.state, len(island.lower)
        if island.generation == 0:
            self._begin(island)
            state["spread"] = np.full(len(state["fresh"]), self.sigma)
        group, winners = self._membership(island), self._extremes(island, island.values)[0]
        steps = island.rng.standard_normal((island.size, dim)) * (island.upper - island.lower)
        if self.adaptive:
            draws = island.rng.random((island.size, dim + 1))
            few = draws[:, 1:] <= np.maximum(1 / dim, draws[:, 1:].min(axis=1, keepdims=True))
            steps *= few | (draws[:, :1] < 0.5)
        redrawn = island.points[winners[group]] + steps * state["spread"][group, None]
        if not state["fresh"].any():
            return redrawn
        return np.where(state["fresh"][group, None], self._new_groups(island), redrawn)

    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """A group is its draws, with its old winner in place of the worst. Then dissimilation."""
        state, winners = island.state, self._extremes(island, island.values)[0]
        kept, (best, worst) = ~state["fresh"], self._extremes(island, values)
        if self.adaptive:
            spread = state["spread"] * np.where(
                values[best] < island.values[winners], _WIDEN, _NARROW
            )
            is_reset = state["fresh"] | (spread < SMALLEST_SPREAD)
            state["spread"] = np.where(is_reset, self.sigma, np.minimum(spread, 1.0))
        points[worst[kept]], values[worst[kept]] = (
            island.points[winners[kept]],
            island.values[winners[kept]],
        )
        island.points, island.values = points, values
        self._dissimilate(island)
