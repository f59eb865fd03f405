"""Many short searches and an archive of their minima, for long runs among many basins."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._checks import real, settle, whole
from islands.kernels.structs import Shapes
from islands.methods.base import CohortContext, State
from islands.methods.compiled import Compiled, folding
from islands.methods.retry import kernel

_LARGEST_FULL = 100  # with more variables, CMA-ES adapts only each one's own scale
_MOST_REPORTED = 40  # of the archive
_LARGEST_ARCHIVE = 10_000


@dataclass(frozen=True, kw_only=True)
class Retry(Compiled):
    """Each search is differential evolution and then CMA-ES, and is a little longer than the last.

    It covers the whole box, or the surroundings of archived minima. Its own minimum joins the
    archive, as migrants do. The island's population is the best points that it has seen.

    Attributes:
        archive: The most minima that are kept.
        distance: Of two minima this near, only the better is kept. It is the root mean square of
            their differences, as shares of the variables' ranges.
    """

    name: ClassVar[str] = "retry"
    struct: ClassVar = kernel.Retries
    step: ClassVar = kernel.step

    archive: int = 200
    distance: float = 0.02

    def __post_init__(self) -> None:
        settle(
            self,
            archive=whole("archive", self.archive, 1, _LARGEST_ARCHIVE),
            distance=real("distance", self.distance, 0, 1),
        )

    def default_size(self, dim: int) -> int:
        """8."""
        return 8

    def batch_size(self, size: int, dim: int) -> int:
        """A generation."""
        return kernel.GENERATION_SIZE

    @override
    def largest_batch(self, size: int, dim: int) -> int:
        return max(size, kernel.GENERATION_SIZE)

    @override
    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        rows = n * (n <= _LARGEST_FULL)
        most = batch + kernel.GENERATION_SIZE  # a generation, rounded up to whole batches
        of_gaussian = ("mean", "scales", "spreads", "p_sigma", "p_c", "shift", "scratch")
        return {
            **dict.fromkeys((*of_gaussian, "low", "high", "found"), n),
            **dict.fromkeys(("factor", "change"), (rows, rows)),
            **dict.fromkeys(("members", "trials"), (most, n)),
            **dict.fromkeys(("member_values", "trial_values", "trial_order"), most),
            **dict.fromkeys(("minimum_values", "isolations", "minimum_order"), self.archive + 1),
            "minima": (self.archive + 1, n),
            "noise": max(batch, 2 * dim) + 64,
        }

    @override
    def settings(self, context: CohortContext) -> dict[str, Any]:
        return {"is_active": True, "least_distance": self.distance}

    @override
    def run_ends(self, state: State) -> NDArray[np.float64]:
        values = state["minimum_values"][0, : state["archived"].item()]
        best = values.argsort(kind="stable")[:_MOST_REPORTED].tolist()
        ends = [np.append(values[n], folding.points_at(state, state["minima"][:, n])) for n in best]
        return np.reshape(ends, (len(best), 1 + state["lower"].shape[1]))
