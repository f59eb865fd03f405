"""CMA-ES with the active update and restarts."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._checks import SettingError, choice, flag, real, settle
from islands.kernels.structs import Shapes
from islands.methods.base import CohortContext, State
from islands.methods.cmaes import kernel
from islands.methods.compiled import Compiled, folding

_RESTARTS = {
    "bipop": kernel.BIPOP,
    "ipop": kernel.IPOP,
    "ramp": kernel.RAMP,
    "same": kernel.SAME,
    "grow": kernel.GROW,
}
_LARGEST_FULL = 200  # by default, more variables than this get the diagonal form
_LARGEST_SIZE = 4096  # that restarts raise λ to
_LONGEST_LOG = 3000  # in generations


@dataclass(frozen=True, kw_only=True)
class CMAES(Compiled):
    """The island's size is the first run's λ. Its population is the best points that it has seen.

    An improving migrant that lies within the distribution joins the next generation as a sample.
    One from further away would distort it, and is instead where the next run starts, though never
    two runs in a row.

    Attributes:
        sigma: A run's first step, as a share of each variable's range.
        restarts: ``"bipop"`` alternates doubling λ with small, local runs; ``"ipop"`` only doubles
            it; with ``"same"``, λ stays. ``"ramp"`` goes to 4 λ and half of ``sigma`` at once, and
            then raises λ by half each time. Its runs mostly start between the ends of earlier ones
            that lie near each other, use fewer samples while progress is steady, and leave far
            migrants to other islands. Once they repeat a minimum, small runs from random points
            come between them. ``"grow"`` is for noise: it raises λ and sigma within one run,
            whenever progress stops.
        diagonal: Adapt only each variable's own scale, in linear time and memory. By default that
            is done above 200 variables.
        active: Also shrink the distribution in the directions of the worst samples.
    """

    name: ClassVar[str] = "cmaes"
    struct: ClassVar = kernel.Cma
    step: ClassVar = kernel.step
    compile_seconds: ClassVar[float] = 3.0
    size_sets_width: ClassVar[bool] = True
    advice_near_x0: ClassVar[str] = "to search near it, give CMAES a smaller sigma, such as 0.001"

    sigma: float = 0.2
    restarts: str = "bipop"
    diagonal: bool | None = None
    active: bool = True

    def __post_init__(self) -> None:
        choice("restarts", self.restarts, _RESTARTS)
        settle(
            self,
            sigma=real("sigma", self.sigma, 0, 1, open_low=True),
            active=flag("active", self.active),
        )
        if self.diagonal is not None:
            settle(self, diagonal=flag("diagonal", self.diagonal))

    def default_size(self, dim: int) -> int:
        """4 + 3 ln n."""
        return 4 + int(3 * math.log(dim))

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """Selection needs two samples."""
        if size < 2:
            raise SettingError("cmaes needs island_size (nu) of at least 2, got 1")
        super().check(size, dim, horizon)

    @override
    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        rows = 0 if self._is_diagonal(n) else n
        vectors = (
            "mean",
            "scales",
            "spreads",
            "p_sigma",
            "p_c",
            "shift",
            "scratch",
            "injected",
            "average",
            "centroid",
        )
        return {
            **dict.fromkeys(vectors, n),
            **dict.fromkeys(("factor", "change"), (rows, rows)),
            **dict.fromkeys(("sample_values", "sample_order"), max(batch, _LARGEST_SIZE)),
            "bests": min(10 + 30 * n // size, _LONGEST_LOG),
        }

    @override
    def settings(self, context: CohortContext) -> dict[str, Any]:
        return {
            "first_sigma": self.sigma,
            "restarts": _RESTARTS[self.restarts],
            "is_active": self.active,
            "has_gaps": context.has_gaps,
        }

    def recommended(self, states: State) -> NDArray[np.float64] | None:
        """The average of the recent means if λ grows, else the mean."""
        means = states["average" if self.restarts == "grow" else "mean"]
        return folding.points_at(states, means)

    def _is_diagonal(self, n: int) -> bool:
        return n > _LARGEST_FULL if self.diagonal is None else self.diagonal

    def _smaller(self, dim: int) -> str:
        return super()._smaller(dim) + ("" if self._is_diagonal(dim) else ", or diagonal=True")
