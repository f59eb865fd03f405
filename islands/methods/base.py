"""What a search method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from islands.kernels.tiles import CompiledObjective
from islands.problems.box import Box

Counts = NDArray[np.int64]

# The two individuals of an island that migration can take or replace.
BEST, WORST = 0, 1


def migrant_width(dim: int) -> int:
    """A migrant is a row of float64: f(p), its best point p, f(x), its position x, its velocity."""
    return 3 * dim + 2


@dataclass(slots=True)
class Trace:
    """``best[t - start]`` is the lowest value held after iteration t; NaN until there is one."""

    best: NDArray[np.float64]
    start: int


class Cohort(ABC):
    """Islands of one method and size that one worker advances together.

    An island's course depends only on its key, the values it is told and the migrants it admits:
    not on which islands share its cohort, nor on how its work is cut into calls. ``goals`` are
    the numbers of evaluations that the islands are to have made in all.
    """

    @abstractmethod
    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        """The next points, island after island, and how many each island has.

        There are none once all goals are met. Points that were not told are given again.
        """

    @abstractmethod
    def tell(self, values: NDArray[np.float64], counts: Counts, trace: Trace) -> None:
        """Take the values of the first ``len(values)`` points of the last :meth:`ask`."""

    @abstractmethod
    def advance(
        self, objective: CompiledObjective, goals: Counts, allowance: int, trace: Trace
    ) -> bool:
        """Ask, evaluate and tell for about ``allowance`` evaluations; say if the goals are met."""

    @abstractmethod
    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        """Each island's (evaluations, non-finite values), and its (best, worst) as migrants."""

    @abstractmethod
    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        """Replace the best or worst of the last summary, wherever ``sources`` is not negative."""

    @abstractmethod
    def population(self) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """The points, of shape (island, individual, dim), and their values."""


class Method(ABC):
    """The settings of a search method, as a frozen dataclass that checks itself."""

    name: ClassVar[str]

    @abstractmethod
    def default_size(self, dim: int) -> int:
        """A good island size for ``dim`` variables."""

    @abstractmethod
    def island_bytes(self, size: int, box: Box) -> int:
        """The memory that one island's state takes."""

    @abstractmethod
    def create(self, keys: NDArray[np.uint64], size: int, box: Box) -> Cohort:
        """New islands, one for each random key."""
