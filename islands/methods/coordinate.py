"""A search along one variable at a time, which is cheap wherever variables act apart."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands._ranking import first_ranked
from islands.methods.stepwise import Array, IslandState, Stepwise

_NEARBY = 0.1  # the spread of the middling steps, as a share of the range


@dataclass(frozen=True)
class Coordinate(Stepwise):
    """Each batch changes one variable of the best point, or of a better proxy.

    A third of the points lie anywhere in the variable's range, a third nearby, and a third within
    a radius that follows that variable's last successful step. Then the vertex of a parabola
    through the best of them is tried.
    """

    name: ClassVar[str] = "coordinate"
    takes_proxies: ClassVar[bool] = True

    def default_size(self, dim: int) -> int:
        """6."""
        return 6

    def propose(self, island: IslandState) -> Array:
        """Uniform points until one has a finite value; then the variables in turn."""
        s, rng, size, dim = island.state, island.rng, island.size, len(island.lower)
        if island.generation == 0:
            s.update(radius=np.full(dim, _NEARBY), free=np.flatnonzero(island.lower < island.upper))
            s.update(variable=-1, vertex=np.nan, visits=0)
        values = np.concatenate([island.values, island.proxies[:, 0]])
        best = int(values.argsort(kind="stable")[0])
        earlier, s["variable"], s["base_value"] = s["variable"], -1, values[best]
        if not values[best] < np.inf:
            return rng.uniform(island.lower, island.upper, (size, dim))
        base = island.points[best] if best < size else island.proxies[best - size, 1:]
        if earlier >= 0 and s["vertex"] == s["vertex"]:
            return np.where(np.arange(dim) == earlier, s["vertex"], base)[None]
        sweep, turn = divmod(s["visits"], len(s["free"]))
        s["variable"], s["visits"] = int(s["free"][turn]), s["visits"] + 1
        d, kind = s["variable"], (np.arange(size) + sweep) % 3
        s["base"], width = base[d], island.upper[d] - island.lower[d]
        steps = rng.standard_normal(size) * np.where(kind == 1, _NEARBY, s["radius"][d]) * width
        points = np.tile(base, (size, 1))
        points[:, d] = np.where(
            kind == 0, island.lower[d] + rng.random(size) * width, base[d] + steps
        )
        return points

    def update(self, island: IslandState, points: Array, values: Array) -> None:
        """Keep the best points, and adjust the variable's radius."""
        s = island.state
        if (d := s["variable"]) >= 0:
            places = np.append(points[:, d], s["base"])
            heights = np.append(values, s["base_value"])
            best, s["vertex"] = first_ranked(heights), _vertex(places, heights)
            step = abs(places[best] - s["base"]) / (island.upper[d] - island.lower[d])
            radius = min(_NEARBY, max(step, s["radius"][d] / 4))
            s["radius"][d] = radius if radius > 1e-16 else _NEARBY
        pooled = np.concatenate(
            [values, island.values]
        )  # on a tie the new point wins, to cross plateaus
        kept = pooled.argsort(kind="stable")[: island.size]
        island.points, island.values = np.concatenate([points, island.points])[kept], pooled[kept]


def _vertex(places: Array, heights: Array) -> float:
    """The lowest point of the parabola through the best place and the two nearest; else NaN."""
    best = first_ranked(heights)
    near = np.abs(places - places[best]).argsort(kind="stable")[1:3]
    if len(near) < 2:
        return np.nan
    with np.errstate(all="ignore"):
        gaps = places[near] - places[best]
        slopes = (heights[near] - heights[best]) / gaps
        curvature = (slopes[1] - slopes[0]) / (gaps[1] - gaps[0])
        vertex = places[best] + (gaps[0] - slopes[0] / curvature) / 2
    return float(vertex) if curvature > 0 and np.isfinite(vertex) else np.nan
