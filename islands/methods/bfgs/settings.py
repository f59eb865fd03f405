"""A quasi-Newton local search with restarts, which is the quickest on smooth functions."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands._checks import SettingError, real, settle
from islands.kernels.structs import Shapes
from islands.methods.base import CohortContext, State
from islands.methods.bfgs import kernel, wide
from islands.methods.compiled import Compiled

MAX_DIM = 2_000


@dataclass(frozen=True, kw_only=True)
class BFGS(Compiled):
    """BFGS on finite differences. Integers keep the values that a run starts with.

    A run ends once it stalls, or gains too slowly to catch up with the best point known. The next
    starts from an improving migrant, else from the best of ``island_size`` new points, or with a
    hop from the lowest minimum so far.

    Attributes:
        hops: The share of the evaluations that goes to hops and their runs.
    """

    name: ClassVar[str] = "bfgs"
    struct: ClassVar = kernel.Bfgs
    step: ClassVar = kernel.step
    compile_seconds: ClassVar[float] = 2.5

    hops: float = 0.6

    def __post_init__(self) -> None:
        settle(self, hops=real("hops", self.hops, 0, 1))

    def default_size(self, dim: int) -> int:
        """8."""
        return 8

    def useful_width(self, dim: int) -> float:
        """Two steps with their gradients, and a few more without."""
        return 2 * dim + 6

    @override
    def least_width(self, size: int, dim: int) -> int:
        """Four steps, a gradient and nearly as many spares."""
        return max(2 * dim + 2, min(2 * dim + 4, 12))

    @override
    def wide_form(self) -> Compiled:
        return _WideBFGS(hops=self.hops)

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """It keeps two matrices."""
        if dim > MAX_DIM:
            raise SettingError(f"bfgs takes up to {MAX_DIM:,} variables, got {dim:,}")
        super().check(size, dim, horizon)

    def free(self, context: CohortContext) -> NDArray[np.bool_]:
        """Those that are neither fixed nor integers."""
        free = super().free(context)
        free[list(context.integers)] = False
        return free

    @override
    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        vectors = ("x", "slopes", "last_slopes", "path", "scratch", "origin", "home")
        return {
            **dict.fromkeys(vectors, n),
            **dict.fromkeys(("anchor", "home_anchor"), dim),
            **dict.fromkeys(("directions", "home_directions"), (n, n)),
            "probes": 2 * n,
        }

    @override
    def settings(self, context: CohortContext) -> dict[str, Any]:
        return {"hop_share": self.hops}


class _WideBFGS(BFGS):
    struct: ClassVar = wide.WideBfgs  # type: ignore[assignment]
    step: ClassVar = wide.step

    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        return {**super().shapes(size, dim, n, batch), "alphas": batch, "equations": (n + 2, n + 1)}

    def settings(self, context: CohortContext) -> dict[str, Any]:
        is_first = [context.share_of_method(island)[0] == 0 for island in context.ids.tolist()]
        own = {"follows_migrants": is_first, "is_redundant": context.has_gaps}
        return super().settings(context) | own

    @override
    def suffices(self, state: State, has_value: NDArray[np.bool_]) -> bool | None:
        return wide.suffices(state, has_value)
