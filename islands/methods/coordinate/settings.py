"""A search along each variable, which is cheap wherever variables act apart."""

from dataclasses import dataclass
from typing import ClassVar

from islands.kernels.structs import Shapes
from islands.methods.compiled import Compiled
from islands.methods.coordinate import kernel

_TABLE_NUMBERS, _SHORTEST_TABLE, _LONGEST_TABLE = 2**20, 16, 100


@dataclass(frozen=True)
class Coordinate(Compiled):
    """Each variable's whole range is searched, with the others held at the best point known.

    Parabolas find the bottom of a dip, and the intervals that could hide a deeper one are split.
    """

    name: ClassVar[str] = "coordinate"
    struct: ClassVar = kernel.Lines
    step: ClassVar = kernel.step

    def default_size(self, dim: int) -> int:
        """8."""
        return 8

    def shapes(self, size: int, dim: int, n: int) -> Shapes:
        """See :class:`Compiled`."""
        table = n, min(max(_TABLE_NUMBERS // dim, _SHORTEST_TABLE), _LONGEST_TABLE)
        rows = dict.fromkeys(("changed", "tried", "rises"), self.largest_batch(size, dim))
        return {**rows, "base": dim, "places": table, "heights": table, "filled": n}
