"""The coordinate search as a part of ``auto``."""

from typing_extensions import override

from islands.methods.base import Method
from islands.methods.coordinate.settings import Coordinate
from islands.methods.part import Case, Company, Part, Weights


class CoordinatePart(Part):
    """It opens for as long as it makes progress, which it does if the function is separable."""

    name = Coordinate.name
    priority, priority_for_x0 = 4, 1
    is_lasting = False

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if case.dim == 1:  # the one line is the whole box
            return Weights(2.5, 1.0, 1.0, 1.0)
        return Weights(4.0, 0.2, 0.03, 0.03) if beside.has_model else Weights(2.5, 0.05, 0.03, 0.03)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return Coordinate(), 4
