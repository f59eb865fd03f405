"""CMA-ES as a part of ``auto``."""

from typing_extensions import override

from islands.methods.base import Method
from islands.methods.cmaes.settings import CMAES
from islands.methods.part import Case, Company, Part, Weights


class CMAESPart(Part):
    """It suits every problem, and has the largest share of a smooth one."""

    name = CMAES.name
    priority, priority_for_x0 = 1, 5
    least_size = 2

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if beside.has_model:
            return Weights(2.0, 2.0, 0.45, 0.45)
        later = 0.2 if beside.steps_integers else 0.45 if case.is_rugged else 0.68
        return Weights(1.2, 0.8, later, 0.45)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        method = CMAES(restarts="ramp")
        return method, method.default_size(case.dim)
