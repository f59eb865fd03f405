"""The quadratic model as a part of ``auto``."""

from typing_extensions import override

from islands.methods.base import Method
from islands.methods.part import Case, Company, Part, Weights
from islands.methods.quadratic.settings import Quadratic

_MOST_EVALUATIONS = 300  # for each variable
_MOST_VARIABLES = 40


class QuadraticPart(Part):
    """It opens a run whose budget is small."""

    name = Quadratic.name
    priority, priority_for_x0 = 0, 4
    is_lasting, is_model = False, True

    @override
    def suits(self, case: Case) -> bool:
        is_small = case.budget <= case.dim * _MOST_EVALUATIONS and not case.is_open_ended
        return is_small and case.dim <= _MOST_VARIABLES

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if beside.models_outputs or case.has_choices:
            return Weights(4.0, 0.2, 0.002, 0.002)
        return Weights(100.0, 1.0, 0.002, 0.002)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return Quadratic(), 4
