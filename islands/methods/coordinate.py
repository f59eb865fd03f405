"""A search along one variable at a time, which is cheap wherever variables act apart."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands.methods.stepwise import Array, IslandState, Stepwise

_NEARBY = 0.1  # the spread of the middling steps, as a share of the range


@dataclass(frozen=True)
class Coordinate(Stepwise):
    """Each batch changes one variable of the best point, or of a better proxy.

    A third of the points lie anywhere in the variable's range, a third nearby, and a third within
    a radius that follows that variable's last successful step.
    """

    name: ClassVar[str] = "coordinate"
    takes_proxies: ClassVar[bool] = True

    def default_size(self, dim: int) -> int:
        """12."""
        return 12

    def propose(self, island: IslandState) -> Array:
        """Uniform points until one has a finite value; then the variables in turn."""
        s, rng, size, dim = island.state, island.rng, island.size, len(island.lower)
        if island.generation == 0:
            s.update(radius=np.full(dim, _NEARBY), free=np.flatnonzero(island.lower < island.upper))
        values = np.concatenate([island.values, island.proxies[:, 0]])
        best = int(values.argsort(kind="stable")[0])
        s["variable"], s["base_value"] = -1, values[best]
        if not values[best] < np.inf:
            return rng.uniform(island.lower, island.upper, (size, dim))
        base = island.points[best] if best < size else island.proxies[best - size, 1:]
        s["variable"] = d = int(s["free"][island.generation % len(s["free"])])
        s["base"], width = base[d], island.upper[d] - island.lower[d]
        kind = (np.arange(size) + island.generation // len(s["free"])) % 3
        steps = rng.standard_normal(size) * np.where(kind == 1, _NEARBY, s["radius"][d]) * width
        points = np.tile(base, (size, 1))
        points[:, d] = np.where(
            kind == 0, island.lower[d] + rng.random(size) * width, base[d] + steps
        )
        return points

    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """Keep the best points, and adjust the variable's radius."""
        s, best = island.state, int(values.argsort(kind="stable")[0])
        if (d := s["variable"]) >= 0:
            step = abs(points[best, d] - s["base"]) / (island.upper[d] - island.lower[d])
            radius = (
                min(_NEARBY, max(step, s["radius"][d] / 4))
                if values[best] < s["base_value"]
                else s["radius"][d] / 4
            )
            s["radius"][d] = radius if radius > 1e-16 else _NEARBY
        pooled = np.concatenate(
            [values, island.values]
        )  # on a tie the new point wins, to cross plateaus
        kept = pooled.argsort(kind="stable")[: island.size]
        island.points, island.values = np.concatenate([points, island.points])[kept], pooled[kept]
