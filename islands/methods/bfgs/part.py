"""BFGS as a part of ``auto``."""

from typing_extensions import override

from islands.methods.base import Method
from islands.methods.bfgs.settings import BFGS
from islands.methods.part import Case, Company, Part, Weights

_MOST_VARIABLES = 1_000
_HOPS = 0.45  # fewer than it makes alone, since its new starts are what the other parts lack
# In wide batches, so many evaluations for each variable allow few runs, and new starts find more.
_FEW_RUNS_UP_TO, _HOPS_AMONG_FEW_RUNS = 1_000, 0.15
_SHARE_OF_A_ROUND, _MOST_STARTS = 0.3, 16  # with concurrency, its starts run side by side


class BFGSPart(Part):
    """It opens for as long as it makes progress, and later tries new starts."""

    name = BFGS.name
    priority, priority_for_x0 = 3, 2

    @override
    def suits(self, case: Case) -> bool:
        return case.dim <= _MOST_VARIABLES

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if beside.has_model:  # what the model does not solve is rough, or has many variables
            return Weights(10.0, 0.5, 0.2, 0.2)
        return Weights(5.0, 0.15, 0.02, 0.02) if case.is_rugged else Weights(5.0, 0.15, 0.15, 0.2)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        is_wide = case.is_asynchronous or case.round_size
        has_few_runs = is_wide and case.budget <= _FEW_RUNS_UP_TO * case.dim
        return BFGS(hops=_HOPS_AMONG_FEW_RUNS if has_few_runs else _HOPS), 4

    @override
    def copies(self, case: Case, width: int) -> int:
        return min(max(round(_SHARE_OF_A_ROUND * case.round_size / width), 1), _MOST_STARTS)
