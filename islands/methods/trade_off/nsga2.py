"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002), with the paper's operators and settings."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands import _pareto
from islands._checks import real, settle
from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array


@dataclass(frozen=True, kw_only=True)
class NSGA2(Modelling):
    """A baseline for several objectives. The island's size is its population, by default 100.

    ``result.front`` is still that of all its evaluations, and not of its last population.

    Attributes:
        crossover: The chance that a pair of parents is crossed.
        eta_crossover: The distribution index of simulated binary crossover.
        eta_mutation: That of polynomial mutation, which changes one variable on average.
    """

    name: ClassVar[str] = "nsga2"
    trades_off: ClassVar[bool] = True
    uses_blas: ClassVar[bool] = False
    most_variables: ClassVar[int] = 10_000

    crossover: float = 0.9
    eta_crossover: float = 20.0
    eta_mutation: float = 20.0

    def __post_init__(self) -> None:
        settle(self, crossover=real("crossover", self.crossover, 0, 1))
        for name in ("eta_crossover", "eta_mutation"):
            settle(self, **{name: real(name, getattr(self, name), 0)})

    @override
    def default_size(self, dim: int) -> int:
        return 100

    @override
    def batch_size(self, size: int, dim: int) -> int:
        return size

    @override
    def batch_length(self, bench: Workbench) -> int:
        return bench.size

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        scores, rng = bench.log.objectives, bench.rng
        order = _crowded_order(scores)[: bench.size] if scores.size else np.arange(0)
        bench.keep(order)
        if not len(order):
            return np.empty((0, bench.dim))
        # The population is in order, so a binary tournament takes the lower index.
        first, second = bench.log.points[rng.integers(len(order), size=(2, 2, count)).min(axis=0)]
        u, shape = rng.random(first.shape), first.shape
        beta = np.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (self.eta_crossover + 1))
        crossed = (first + second) / 2 + rng.choice([-0.5, 0.5], shape) * beta * (first - second)
        is_crossed = (rng.random((count, 1)) < self.crossover) & (rng.random(shape) < 0.5)
        u, power = rng.random(shape), 1 / (self.eta_mutation + 1)
        delta = np.where(u < 0.5, (2 * u) ** power - 1, 1 - (2 - 2 * u) ** power)
        delta = np.where(bench.is_choice, rng.random(shape) - first, delta)
        mutations = delta * (rng.random(shape) < 1 / bench.dim)
        return bench.renewed(np.clip(np.where(is_crossed, crossed, first) + mutations, 0, 1))


def _crowded_order(scores: Array) -> NDArray[np.int64]:
    """The rows that have values: by front, then least crowded first, and the infeasible last."""
    import moocore

    is_valid, ranks, room = _pareto.is_valid(scores), scores.max(axis=1), np.zeros(len(scores))
    if is_valid.any():
        ranks[is_valid] = moocore.pareto_rank(scores[is_valid])
    for rank in np.unique(ranks[is_valid]):
        rows = np.flatnonzero(is_valid & (ranks == rank))
        for column in _pareto.normalised(scores[rows]).T:
            order = column.argsort(kind="stable")
            padded = np.concatenate([[-np.inf], column[order], [np.inf]])
            room[rows[order]] += padded[2:] - padded[:-2]
    return np.lexsort((-room, ranks))[: (ranks < np.inf).sum()]
