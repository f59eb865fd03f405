"""The retries as a part of ``auto``."""

from typing_extensions import override

from islands.methods.base import Method
from islands.methods.lshade.settings import NOMINAL_BUDGET
from islands.methods.part import Case, Company, Part, Weights
from islands.methods.retry.settings import Retry

_LEAST_EVALUATIONS = 3_000  # for each variable
_LEAST_ROUNDS = 2_000


class RetryPart(Part):
    """A long run goes mostly to them."""

    name = Retry.name
    priority, priority_for_x0 = 5, 3
    steps_integers = True

    @override
    def suits(self, case: Case) -> bool:
        least = max(case.dim * _LEAST_EVALUATIONS, case.round_size * _LEAST_ROUNDS)
        is_long = case.budget >= least or case.is_open_ended
        return is_long and (case.is_steered or case.budget > NOMINAL_BUDGET * case.dim)

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        later = 0.7 if case.has_integers else 0.1 if case.is_rugged else 0.02
        return Weights(0.0, 0.0, later, 5.0)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return Retry(), 4
