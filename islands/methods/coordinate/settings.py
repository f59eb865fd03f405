"""A search along each variable, which is cheap wherever variables act apart."""

from dataclasses import dataclass
from typing import Any, ClassVar

from typing_extensions import override

from islands.kernels.structs import Shapes
from islands.methods.base import CohortContext
from islands.methods.compiled import Compiled
from islands.methods.coordinate import kernel, wide

_TABLE_NUMBERS, _SHORTEST_TABLE, _LONGEST_TABLE = 2**20, 16, 100
_LONGEST_WIDE_TABLE = 400


@dataclass(frozen=True)
class Coordinate(Compiled):
    """Each variable's whole range is searched, with the others held at the best point known.

    Parabolas find the bottom of a dip, and the intervals that could hide a deeper one are split.
    """

    name: ClassVar[str] = "coordinate"
    struct: ClassVar = kernel.Lines
    step: ClassVar = kernel.step
    compile_seconds: ClassVar[float] = 1.0
    _longest_table: ClassVar[int] = _LONGEST_TABLE

    def default_size(self, dim: int) -> int:
        """8."""
        return 8

    def useful_width(self, dim: int) -> float:
        """A few splits of each variable."""
        return 6 * dim + 1

    @override
    def patience_among_repeats(self, dim: int) -> int:
        return 100 + 15 * dim

    @override
    def wide_form(self) -> Compiled:
        return _WideCoordinate()

    @override
    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        table = n, min(max(_TABLE_NUMBERS // dim, _SHORTEST_TABLE), self._longest_table)
        rows = dict.fromkeys(("changed", "tried", "rises"), batch)
        return {**rows, "base": dim, "places": table, "heights": table, "filled": n}


class _WideCoordinate(Coordinate):
    struct: ClassVar = wide.WideLines  # type: ignore[assignment]
    step: ClassVar = wide.step
    _longest_table: ClassVar[int] = _LONGEST_WIDE_TABLE

    def shapes(self, size: int, dim: int, n: int, batch: int) -> Shapes:
        return {**super().shapes(size, dim, n, batch), "splits": batch, "best_single": dim}

    @override
    def settings(self, context: CohortContext) -> dict[str, Any]:
        return {"has_gaps": context.has_gaps}
