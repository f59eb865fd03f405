"""A method of your own: differential evolution (rand/1/bin) in twenty lines."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import islands


@dataclass(frozen=True)
class Differential(islands.Stepwise):
    """Each individual competes with a mix of itself and three others."""

    name: ClassVar[str] = "differential"

    weight: float = 0.5
    crossover: float = 0.9

    def propose(self, island: islands.IslandState) -> np.ndarray:
        """One trial point for each individual."""
        rng, shape = island.rng, island.points.shape
        if not (island.values < np.inf).any():  # at the start, or with nothing finite yet
            return rng.uniform(island.lower, island.upper, shape)
        a, b, c = island.points[rng.integers(island.size, size=(3, island.size))]
        is_crossed = rng.random(shape) < self.crossover
        return np.where(is_crossed, a + self.weight * (b - c), island.points)

    def update(self, island: islands.IslandState, points: np.ndarray, values: np.ndarray) -> None:
        """Keep each trial that is no worse."""
        wins = (values <= island.values) | np.isnan(island.values)
        island.points[wins], island.values[wins] = points[wins], values[wins]


if __name__ == "__main__":
    problem = islands.problems.rosenbrock(5)
    result = islands.minimize(problem, method=[Differential(), "pso"], max_evals=200_000, seed=1)
    print(f"{result.fun:.2e} at {result.x.round(3)}")
