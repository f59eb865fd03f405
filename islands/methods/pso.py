"""Particle swarm optimization."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from islands._checks import choice, real, settle
from islands.kernels import pso
from islands.kernels.handles import new_handle
from islands.kernels.lanes import WIDTH
from islands.kernels.tiles import CompiledObjective, aligned_empty, padded, to_rows
from islands.methods.base import Cohort, Counts, Method, Trace, migrant_width
from islands.methods.neighbourhoods import NEIGHBOURHOODS
from islands.problems.box import Box


@dataclass(frozen=True, kw_only=True)
class PSO(Method):
    """v ← inertia·v + U(0, cognitive)(p - x) + U(0, social)(g - x), then x ← x + v.

    p is the particle's best point, and g the best p in its neighbourhood as of the previous
    iteration. U is drawn afresh for every coordinate.

    Attributes:
        neighbourhood: ``"clique"``, ``"ring"``, ``"torus"`` or ``"cluster"``.
        inertia: The share of its velocity that a particle keeps.
        cognitive: The strongest pull towards p.
        social: The strongest pull towards g.
        velocity_cap: The longest step along a variable, as a share of that variable's range.
    """

    name: ClassVar[str] = "pso"

    neighbourhood: str = "clique"
    inertia: float = 0.7298
    cognitive: float = 1.49618
    social: float = 1.49618
    velocity_cap: float = 0.2

    def __post_init__(self) -> None:
        choice("neighbourhood", self.neighbourhood, NEIGHBOURHOODS)
        settle(
            self,
            inertia=real("inertia", self.inertia, -2, 2),
            cognitive=real("cognitive", self.cognitive, 0, 100),
            social=real("social", self.social, 0, 100),
            velocity_cap=real("velocity_cap", self.velocity_cap, 0, 1, open_low=True),
        )

    def default_size(self, dim: int) -> int:
        """16 particles for a few variables, rising to 64 from 41 variables."""
        return min(64, padded(dim + 16) if dim > 4 else 16)

    def island_bytes(self, size: int, box: Box) -> int:
        """Three points and two values for each particle."""
        return padded(size) * (3 * box.dim * box.dtype.itemsize + 16)

    def create(self, keys: NDArray[np.uint64], size: int, box: Box) -> Cohort:
        """Swarms scattered uniformly over the box."""
        return _Swarms(self, keys, size, box)


class _Swarms(Cohort):
    def __init__(self, rule: PSO, keys: NDArray[np.uint64], size: int, box: Box) -> None:
        islands, slots = len(keys), padded(size)
        tiled = (islands, slots // WIDTH, box.dim, WIDTH)
        limit = rule.velocity_cap * (box.upper.astype(np.float64) - box.lower)
        neighbourhoods = NEIGHBOURHOODS[rule.neighbourhood](size)
        self._box = box
        self._state = pso.Swarms(
            position=aligned_empty(tiled, box.dtype),
            velocity=aligned_empty(tiled, box.dtype),
            best_position=aligned_empty(tiled, box.dtype),
            value=np.full((islands, slots), np.nan),
            best_value=np.full((islands, slots), np.nan),
            counters=np.zeros((islands, pso.WORST + 1), np.int64),
            keys=keys,
            box=np.stack([box.lower, box.upper, limit, -limit], axis=1).astype(box.dtype),
            clique_starts=neighbourhoods.clique_starts,
            links=neighbourhoods.links,
            guides=np.zeros(slots, np.uint64),
            words=aligned_empty((box.dim + 3, WIDTH), np.uint64),
            size=size,
            inertia=rule.inertia,
            cognitive=rule.cognitive,
            social=rule.social,
        )
        self._handle = new_handle(box.dtype)
        self._migrants_shape = (islands, 2, migrant_width(box.dim))
        pso.start(self._handle, self._state)
        self._state.best_position[...] = self._state.position

    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        points = np.empty((len(goals) * self._state.size, self._box.dim), self._box.dtype)
        counts = np.empty(len(goals), np.int64)
        return points[: pso.ask(self._handle, goals, points, counts)], counts

    def tell(self, values: NDArray[np.float64], counts: Counts, trace: Trace) -> None:
        pso.tell(self._handle, values, counts, trace.best, trace.start)

    def advance(
        self, objective: CompiledObjective, goals: Counts, allowance: int, trace: Trace
    ) -> bool:
        return pso.advance(self._handle, *objective, goals, allowance, trace.best, trace.start)

    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        shape = self._migrants_shape
        counts, migrants = np.empty(shape[:2], np.int64), np.empty(shape)
        pso.summarise(self._handle, counts, migrants)
        return counts, migrants

    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        pso.admit(self._handle, sources, migrants)

    def population(self) -> tuple[NDArray[Any], NDArray[np.float64]]:
        state = self._state
        return to_rows(state.best_position, state.size), state.best_value[:, : state.size].copy()
