"""L-SHADE as a part of ``auto``."""

from typing_extensions import override

from islands.methods.base import Method
from islands.methods.lshade.kernel import FINAL_SIZE
from islands.methods.lshade.settings import LSHADE
from islands.methods.part import Case, Company, Part, Weights

# The budget that it needs: evaluations for each variable, and with concurrency, rounds.
_LEAST, _LEAST_IF_RUGGED = (1_500, 400), (300, 60)
_MOST_WITHOUT_JSO = 15  # variables


class LSHADEPart(Part):
    """It starts after the opening, and is the best of all among steps and cliffs."""

    name = LSHADE.name
    priority, priority_for_x0 = 2, 0
    least_size = FINAL_SIZE
    shortens_opening = True

    @override
    def suits(self, case: Case) -> bool:
        for_each_variable, least_rounds = _LEAST_IF_RUGGED if case.is_rugged else _LEAST
        return case.budget >= max(case.dim * for_each_variable, case.round_size * least_rounds)

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if beside.steps_integers:
            return Weights(0.0, 0.0, 0.3, 0.5)
        return Weights(0.0, 0.0, 0.5, 0.5) if case.is_rugged else Weights(0.0, 0.0, 0.35, 0.32)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        method = LSHADE(jso=case.dim > _MOST_WITHOUT_JSO, budget=budget, closed_for=0.75)
        size = min(method.default_size(case.dim), round(0.6 * budget**0.5), 600)
        return method, max(3 * FINAL_SIZE, size)
