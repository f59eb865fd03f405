"""Filling and advancing a front: children of its points, by whichever operators have paid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.trade_off.pool import Pool, Rows, pool_of

_LEAST_SHARE = 0.03  # of the children, for each operator
_REDRAWN_IF_INFEASIBLE = 0.55  # a share of the children
_MEMORY = 300  # children, over which an operator's worth is averaged


class _Breeding:
    """The operators. Each gives a child for each of some members of the pool."""

    def __init__(self, bench: Workbench, pool: Pool) -> None:
        self._bench, self._rng, self._pool = bench, bench.rng, pool
        self._x = bench.log.points[pool.rows]
        self.operators: list[Callable[[Rows], Array]] = [
            self._between,
            self._mean_of_neighbours,
            self._difference,
            self._across_front,
            self._gaussian,
            self._few_variables,
            self._crossover,
            self._far_difference,
        ]

    def _near(self, parents: Rows, low: float, high: float) -> Array:
        return self._x[self._pool.neighbours(parents, self._rng.uniform(low, high, len(parents)))]

    def _any(self, parents: Rows) -> Array:
        return self._x[self._rng.integers(len(self._x), size=len(parents))]

    def _sizes(self, parents: Rows, low: float, high: float) -> Array:
        """Factors from 10 ** ``low`` to 10 ** ``high``."""
        return np.asarray(10 ** self._rng.uniform(low, high, (len(parents), 1)))

    def _some_variables(self, parents: Rows, chance: Array | float) -> NDArray[np.bool_]:
        chosen = self._rng.random((len(parents), self._bench.dim)) < chance
        chosen[np.arange(len(parents)), self._rng.integers(self._bench.dim, size=len(parents))] = (
            True
        )
        return chosen

    def _between(self, parents: Rows) -> Array:
        """Halfway to the next point; at an end of the front, beyond that end."""
        x, shares = self._x[parents], self._rng.uniform(0.35, 0.65, (len(parents), 1))
        shares[parents == len(self._x) - 1] *= -2
        shares[(parents == 0) & (self._rng.random(len(parents)) < 0.5)] *= -2
        return np.asarray(
            x + shares * (self._near(parents, 0, 0.3 * (self._pool.nearest is not None)) - x)
        )

    def _mean_of_neighbours(self, parents: Rows) -> Array:
        """Their errors partly cancel, as in an evolution strategy's recombination."""
        reaches = self._rng.random(len(parents)) ** 2
        factors = (1, -1, 0.7, -0.7)
        mean = sum(self._x[self._pool.neighbours(parents, f * reaches)] for f in factors) / 4
        return np.asarray(
            mean + self._rng.normal(0, 0.4, (len(parents), 1)) * (self._x[parents] - mean)
        )

    def _difference(self, parents: Rows) -> Array:
        difference = self._near(parents, -1, 1) - self._near(parents, -1, 1)
        return np.asarray(self._x[parents] + self._sizes(parents, -1, 0) * difference)

    def _across_front(self, parents: Rows) -> Array:
        """A second difference has little along the front, and keeps the scatter across it."""
        middles = self._pool.neighbours(parents, self._rng.uniform(-0.7, 0.7, len(parents)))
        reaches = self._rng.random(len(parents))
        ahead, behind = (self._x[self._pool.neighbours(middles, f * reaches)] for f in (1, -1))
        signs = self._rng.choice([-1, 1], (len(parents), 1))
        bend = (ahead + behind) / 2 - self._x[middles]
        return np.asarray(self._x[parents] + signs * self._sizes(parents, -1, 0.2) * bend)

    def _gaussian(self, parents: Rows) -> Array:
        x = self._x[parents]
        spacing = np.abs(self._near(parents, -0.5, 0.5) - x).mean(axis=1, keepdims=True) + 1e-9
        is_local = self._rng.random((len(parents), 1)) < 0.6
        sizes = np.where(
            is_local, spacing * self._sizes(parents, -1.7, 0), self._sizes(parents, -4, -0.7)
        )
        return np.asarray(x + sizes * self._rng.standard_normal(x.shape))

    def _few_variables(self, parents: Rows) -> Array:
        x = self._x[parents]
        moved = x + self._sizes(parents, -3, 0) * self._rng.standard_normal(x.shape)
        is_drawn = self._bench.is_choice | (
            self._rng.random(x.shape) < np.where(self._bench.is_smooth, 0.15, 0.4)
        )
        moved = np.where(is_drawn, self._rng.random(x.shape), moved)
        return np.where(self._some_variables(parents, 0.3 / self._bench.dim), moved, x)

    def _crossover(self, parents: Rows) -> Array:
        """A little of another point's, and a small change so that the child is new."""
        chosen = self._some_variables(parents, self._rng.random((len(parents), 1)) / 2)
        x, other = self._x[parents], self._any(parents)
        spread = 1 + self._rng.normal(0, 0.05, x.shape) * self._bench.is_smooth
        return np.where(chosen, x + spread * (other - x), x)

    def _far_difference(self, parents: Rows) -> Array:
        x = self._x[parents]
        moved = x + self._sizes(parents, -0.7, 0) * (self._any(parents) - self._any(parents))
        return np.where(
            self._some_variables(parents, self._rng.random((len(parents), 1))), moved, x
        )

    def redrawn(self, parents: Rows) -> Array:
        """One variable anywhere in its range, which leaves a plateau or a local minimum."""
        x = self._x[parents]
        return np.where(self._some_variables(parents, 0.0), self._rng.random(x.shape), x)


@dataclass(frozen=True, kw_only=True)
class FrontFilling(Modelling):
    """It keeps the front of all islands, and breeds from its points, most where gaps are widest.

    Each of eight operators gets children in proportion to what its last ones added to the front.
    """

    name: ClassVar[str] = "front"
    trades_off: ClassVar[bool] = True
    most_variables: ClassVar[int] = 10_000

    @override
    def batch_length(self, bench: Workbench) -> int:
        return min(2 + bench.evaluations // 30, 100 + len(bench.log) // 10)

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        log, state = bench.log, bench.state
        if not (log.objectives.size and (log.objectives < np.inf).all(axis=1).any()):
            bench.keep(np.arange(0))
            return np.empty((0, bench.dim))
        pool = pool_of(log.objectives, max(bench.evaluations, len(log)))
        breeding = _Breeding(bench, pool)
        shares = _shares(bench, pool, len(breeding.operators))
        parents = bench.rng.choice(len(pool.rows), count, p=pool.chances / pool.chances.sum())
        used = np.sort(bench.rng.choice(len(shares), count, p=shares))
        children = [
            operator(parents[used == n])
            for n, operator in enumerate(breeding.operators)
            if n in used
        ]
        points = np.concatenate(children)
        if not pool.worths.any():  # nothing is feasible, so no operator can show a gain
            is_redrawn = bench.rng.random(count) < _REDRAWN_IF_INFEASIBLE
            points[is_redrawn] = breeding.redrawn(parents[is_redrawn])
        state["operators"], state["first"] = used, bench.evaluations
        bench.keep(pool.rows)
        return bench.renewed(np.clip(points, 0, 1))


def _shares(bench: Workbench, pool: Pool, count: int) -> Array:
    """Credit the last batch's operators, and give each its share of the next."""
    state = bench.state
    gains, tries = state.get("gains", np.ones(count)), state.get("tries", np.ones(count))
    if len(used := state.get("operators", np.empty(0, int))):
        children = bench.log.numbers[pool.rows] - state["first"]
        is_new = (children >= 0) & (children < len(used))
        worths = pool.worths[is_new] / (pool.worths.mean() + 1e-300)
        kept = np.exp(-min(len(used) / _MEMORY, 0.3))
        gains = kept * gains + np.bincount(used[children[is_new].astype(int)], worths**2, count)
        tries = kept * tries + np.bincount(used, minlength=count)
    state["gains"], state["tries"] = gains, tries
    rates = gains / tries + 1e-12
    return np.asarray(_LEAST_SHARE + (1 - count * _LEAST_SHARE) * rates / rates.sum())
