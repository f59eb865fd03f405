"""A trust region on a quadratic model, which spends its own time to save evaluations."""

from dataclasses import dataclass
from typing import Any, ClassVar

from typing_extensions import override

from islands._checks import SettingError, real, settle
from islands.kernels.structs import Shapes
from islands.methods.base import CohortContext
from islands.methods.compiled import Compiled
from islands.methods.quadratic import kernel, regression

MAX_DIM = 100


@dataclass(frozen=True, kw_only=True)
class Quadratic(Compiled):
    """Before each batch it fits a quadratic to the nearest points, allowing for noise.

    The region takes the shape of the model's curvature. A run ends once it has converged, or gains
    too slowly to catch up with the best point known. The next starts from an improving migrant, or
    from the best of ``island_size`` new points.

    Attributes:
        radius: The region's first radius, as a share of each variable's range.
    """

    name: ClassVar[str] = "quadratic"
    struct: ClassVar = kernel.TrustRegion
    step: ClassVar = kernel.step
    learns_from_others: ClassVar[bool] = True

    radius: float = 0.4

    def __post_init__(self) -> None:
        settle(self, radius=real("radius", self.radius, 0, 0.5, open_low=True))

    def default_size(self, dim: int) -> int:
        """6."""
        return 6

    def batch_size(self, size: int, dim: int) -> int:
        """One point at a time."""
        return 1

    @override
    def largest_batch(self, size: int, dim: int) -> int:
        return size

    def useful_width(self, dim: int) -> float:
        """As many points as a fit takes."""
        return _fitted(dim)

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """A fit's time grows with the cube of the dimension."""
        if dim > MAX_DIM:
            raise SettingError(f"quadratic takes up to {MAX_DIM} variables, got {dim:,}")
        super().check(size, dim, horizon)

    @override
    def patience_among_repeats(self, dim: int) -> int:
        return 30 + 4 * dim

    @override
    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        fitted = _fitted(n)
        kept, rows = 2 * fitted, fitted + n + 3
        of_region = ("centre", "slopes", "z_step", "inverse_curvatures", "pushes")
        return {
            **dict.fromkeys((*of_region, "wall", "offset"), n),
            **dict.fromkeys(("axes", "duals", "hessian", "turned", "user_axes"), (n, n)),
            **dict.fromkeys(("z", "axial"), (n, fitted)),
            **dict.fromkeys(("y", "squares"), fitted),
            **dict.fromkeys(("products", "axial_products"), (fitted, fitted)),
            **dict.fromkeys(("logs", "trends"), regression.TERMS),
            **dict.fromkeys(("floors", "solution"), rows),
            **dict.fromkeys(("known_values", "distances", "nearest"), kept),
            **dict.fromkeys(("expected", "lengths"), batch),
            "system": (rows, rows),
            "known": (kept, n),
            "noise": max(batch, 2 * dim) + 64,
        }

    @override
    def settings(self, context: CohortContext) -> dict[str, Any]:
        return {"first_radius": self.radius}


def _fitted(n: int) -> int:
    """The most points of a fit: nearly as many as a quadratic has coefficients, if time allows."""
    return max(min(round(0.93 * (n + 1) * (n + 2) / 2), 120), 3 * n, 24)
