"""Filling and advancing a front: children of its points, by whichever operators have paid."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from typing_extensions import override

from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.trade_off import breeding
from islands.methods.trade_off.pool import Pool, Rows, pool_of

_LEAST_SHARE = 0.03  # of the children, for each operator
_REDRAWN_IF_INFEASIBLE = 0.55  # a share of the children
# No batch is shorter than the budget over the first, unless it has as many points as the second.
_MOST_BATCHES, _LONG_ENOUGH = 250, 200
_MEMORY = 300  # children, over which an operator's worth is averaged


@dataclass(frozen=True, kw_only=True)
class FrontFilling(Modelling):
    """It keeps the front of all islands, and breeds from its points, most where gaps are widest.

    Each of eight operators gets children in proportion to what its last ones added to the front.
    """

    name: ClassVar[str] = "front"
    trades_off: ClassVar[bool] = True
    uses_blas: ClassVar[bool] = False
    most_variables: ClassVar[int] = 10_000

    @override
    def batch_length(self, bench: Workbench) -> int:
        """It grows with the run and with the front. A large budget has no need of small ones."""
        least = min((bench.context.budget or 0) // _MOST_BATCHES, _LONG_ENOUGH)
        return max(least, min(2 + bench.evaluations // 30, 100 + len(bench.log) // 3))

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        log, state, rng = bench.log, bench.state, bench.rng
        pool = pool_of(log.objectives, log.relaxed, max(bench.evaluations, len(log)))
        if not len(pool.rows):
            bench.keep(pool.rows)
            return _children(bench, pool, pool.rows, pool.rows)  # none, but the kernel is compiled
        operators = _sampled(rng, _shares(bench, pool, breeding.OPERATORS), count)
        state["operators"], state["first"] = operators, bench.evaluations
        if not pool.worths.any():  # nothing is feasible, so no operator can show a gain
            is_redrawn = rng.random(count) < _REDRAWN_IF_INFEASIBLE
            operators = np.where(is_redrawn, breeding.REDRAWN, operators)
        children = _children(bench, pool, _sampled(rng, pool.chances, count), operators)
        bench.keep(pool.rows)
        return bench.renewed(children)


def _children(bench: Workbench, pool: Pool, members: Rows, operators: Rows) -> Array:
    points, children = np.ascontiguousarray(bench.log.points), np.empty((len(members), bench.dim))
    parents = breeding.Parents(points, pool.rows, pool.nearest, bench.is_smooth, bench.is_choice)
    draws = bench.rng.random((len(members), breeding.DRAWS + bench.dim))
    normals = bench.rng.standard_normal(children.shape)
    breeding.breed(parents, members, operators, draws, normals, children)
    return children


def _sampled(rng: np.random.Generator, chances: Array, count: int) -> Rows:
    """Indices in proportion to their ``chances``, by stochastic universal sampling, shuffled."""
    edges = chances.cumsum()
    marks = (np.arange(count) + rng.random()) * (edges[-1] / count)
    return rng.permutation(edges[:-1].searchsorted(marks, "right"))


def _shares(bench: Workbench, pool: Pool, count: int) -> Array:
    """Credit the last batch's operators, and give each its share of the next."""
    state = bench.state
    gains, tries = state.get("gains", np.ones(count)), state.get("tries", np.ones(count))
    if len(used := state.get("operators", np.empty(0, int))):
        children = bench.log.numbers.take(pool.rows) - state["first"]
        is_new = (children >= 0) & (children < len(used))
        worths = pool.worths[is_new] / (pool.worths.mean() + 1e-300)
        kept = np.exp(-min(len(used) / _MEMORY, 0.3))
        gains = kept * gains + np.bincount(used[children[is_new].astype(int)], worths**2, count)
        tries = kept * tries + np.bincount(used, minlength=count)
    state["gains"], state["tries"] = gains, tries
    rates = gains / tries + 1e-12
    return np.asarray(_LEAST_SHARE + (1 - count * _LEAST_SHARE) * rates / rates.sum())
