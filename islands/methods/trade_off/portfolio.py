"""Which islands a problem with several objectives gets, and their shares."""

from islands.methods.base import Method
from islands.methods.part import Case, Weights
from islands.methods.trade_off.filling import FrontFilling
from islands.methods.trade_off.weighted import Weighted

_MOST_MODELLED = 30  # variables
_OPENING_SHARE, _OPENING_RUN = 0.8, 50  # at most: of the budget, and evaluations for each variable
_LEAST_FOR_POPULATIONS, _MOST_FOR_OPENING = 300, 2_000  # evaluations for each variable


def chosen_by_auto(case: Case, objectives: int) -> list[Method]:
    """The first is the most needed."""
    methods: list[Method] = [FrontFilling()]
    length = min(int(_OPENING_SHARE * case.budget / (objectives + 1)), _OPENING_RUN * case.dim)
    is_short = case.is_open_ended or case.budget <= _MOST_FOR_OPENING * case.dim
    if is_short and case.smooth_dim and case.dim <= _MOST_MODELLED and length > case.dim + 3:
        methods.append(Weighted(method="quadratic", length=length))
    if case.budget >= _LEAST_FOR_POPULATIONS * case.dim:
        methods.append(Weighted(method="cmaes"))
    return methods


def opening_of(methods: list[Method], objectives: int) -> int:
    """The evaluations of the opening, which is one episode of each method with a set length."""
    lengths = [each.length or 0 for each in methods if isinstance(each, Weighted)]
    return int(1.05 * sum(lengths) * (objectives + 1))


def weights_of(method: Method, objectives: int) -> Weights:
    """Single runs find a front's ends and its basins. The more objectives, the less that is."""
    if not isinstance(method, Weighted):
        return Weights(0.05, 0.05, 1.0, 1.0)
    if method.length:
        return Weights(1.0, 1.0, 0.0, 0.0)
    later = 2 / objectives**2
    return Weights(0.0, 0.0, later, later)
