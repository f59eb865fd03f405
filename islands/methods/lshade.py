"""L-SHADE: differential evolution that adapts F and CR, on a population that shrinks."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands._checks import SettingError, flag, real, settle, whole
from islands.kernels import shade
from islands.methods.stepwise import Array, IslandState, Stepwise
from islands.problems.box import Box

FINAL_SIZE = 4
_NOMINAL_BUDGET = 10_000  # for each variable


@dataclass(frozen=True, kw_only=True)
class LSHADE(Stepwise):
    """The living population shrinks linearly from the island's size to 4, and then starts anew.

    It also starts anew once all its values are equal. Individuals that have dropped out stay in
    the result's population. A migrant or a better proxy takes part from the next generation.

    Attributes:
        jso: Use jSO's schedules for F, CR and the share of leaders.
        budget: The evaluations over which an island shrinks. By default it is the island's share
            of the first ``max_evals``, else 10,000 for each variable.
        closed_for: Migrants are turned away during this share of the budget, since an early
            leader draws the population in before it has explored.
    """

    name: ClassVar[str] = "lshade"
    default_islands: ClassVar[int] = 1
    takes_proxies: ClassVar[bool] = True

    jso: bool = False
    budget: int | None = None
    closed_for: float = 0.0

    def __post_init__(self) -> None:
        settle(
            self, jso=flag("jso", self.jso), closed_for=real("closed_for", self.closed_for, 0, 1)
        )
        if self.budget is not None:
            settle(self, budget=whole("budget", self.budget, 1))

    def default_size(self, dim: int) -> int:
        """18 n as published, or jSO's 25 √n ln n; from 18 to 2,000."""
        return min(
            2000, max(18, round(25 * math.sqrt(dim) * math.log(dim)) if self.jso else 18 * dim)
        )

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """A mutation takes four individuals."""
        if size < FINAL_SIZE:
            raise SettingError(
                f"lshade needs island_size (nu) of at least {FINAL_SIZE}, got {size}"
            )

    def island_bytes(self, size: int, box: Box) -> int:
        """The population, its trials and their random numbers, and the archive."""
        return 8 * 8 * size * (box.dim + 2)

    def propose(self, island: IslandState) -> Array:
        """A uniform population, or a trial for each living individual."""
        s, dim = island.state, len(island.lower)
        if island.generation == 0 or s["is_over"]:
            self._begin(island)
            return island.rng.uniform(island.lower, island.upper, (island.size, dim))
        order = island.values[: s["alive"]].argsort(kind="stable")
        for proxy in island.proxies[island.proxies[:, 0] < island.values[order[0]]]:
            if self._progress(island) >= self.closed_for and s["archived"]:
                s["archive"][0] = proxy[1:]  # it steers differences, and replaces no individual
        trials = np.empty((s["alive"], dim))
        draws = island.rng.random((s["alive"], shade.DRAWS + dim))
        shade.propose(
            self._generation(island, order),
            draws,
            s["box"],
            self._progress(island),
            self.jso,
            trials,
        )
        return trials

    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """Select, remember what worked, and shrink."""
        s = island.state
        if s["is_new"]:
            island.points, island.values = points, values
            s["is_new"], s["is_over"] = False, not np.fmin.reduce(values) < math.inf
            return
        means, unused = np.empty(2), np.empty(0, np.int64)
        draws = island.rng.random(len(values))
        s["archived"] = shade.select(self._generation(island, unused), points, values, draws, means)
        if means[shade.F] == means[shade.F]:
            old = s["memory"][s["slot"]]
            is_terminal = old[shade.CR] < 0 or means[shade.CR] < 0
            old[:] = (old + means) / 2 if self.jso else means
            old[shade.CR] = -1.0 if is_terminal else old[shade.CR]
            s["slot"] = (s["slot"] + 1) % (len(s["memory"]) - self.jso)  # jSO's last slot is fixed
        progress = self._progress(island)
        alive = round(island.size + (FINAL_SIZE - island.size) * progress)
        if alive < s["alive"]:
            order = island.values[: s["alive"]].argsort(kind="stable")
            island.points[: s["alive"]], island.values[: s["alive"]] = (
                island.points[order],
                island.values[order],
            )
            s["alive"], s["archive"] = alive, s["archive"][: self._archive_size(alive)]
            s["archived"] = min(s["archived"], len(s["archive"]))
        living = island.values[: s["alive"]]
        is_flat = float(living.max()) - float(living.min()) <= 2 * math.ulp(living[0])
        s["flat_for"] = (s["flat_for"] + 1) * is_flat
        s["is_over"] = progress >= 1 or s["flat_for"] > 20

    def receive(self, island: IslandState, slot: int, point: Array, value: float) -> None:
        """While the population is open, a migrant trades places with its worst living member."""
        s = island.state
        is_open = self._progress(island) >= self.closed_for
        if is_open or slot >= s["alive"]:
            super().receive(island, slot, point, value)
        order = island.values[: s["alive"]].argsort(kind="stable")
        if is_open and slot >= s["alive"] and value < island.values[order[0]]:
            pair, swapped = [slot, order[-1]], [order[-1], slot]
            island.points[pair], island.values[pair] = (
                island.points[swapped],
                island.values[swapped],
            )

    def _begin(self, island: IslandState) -> None:
        dim = len(island.lower)
        budget = self.budget or island.budget or _NOMINAL_BUDGET * dim
        left = budget - island.evaluations % budget
        memory = np.array([[0.3, 0.8]] * 4 + [[0.9, 0.9]]) if self.jso else np.full((6, 2), 0.5)
        island.state.update(
            began=island.evaluations,
            length=left if left > 20 * island.size or not island.evaluations else budget,
            alive=island.size,
            memory=memory,
            slot=0,
            archive=np.zeros((self._archive_size(island.size), dim)),
            archived=0,
            parameters=np.zeros((island.size, 2)),
            box=np.array([island.lower, island.upper]),
            is_new=True,
            is_over=False,
            flat_for=0,
        )

    def _archive_size(self, alive: int) -> int:
        return round((1.0 if self.jso else 2.6) * alive)

    def _progress(self, island: IslandState) -> float:
        return float(
            min(1.0, (island.evaluations - island.state["began"]) / island.state["length"])
        )

    def _generation(self, island: IslandState, order: np.ndarray) -> shade.Generation:
        s = island.state
        return shade.Generation(
            island.points,
            island.values,
            order,
            s["archive"],
            s["archived"],
            s["memory"],
            s["parameters"],
        )
