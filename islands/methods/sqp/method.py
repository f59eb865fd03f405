"""The island that slides along constraints: one run after another, over one log."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from typing_extensions import override

from islands._checks import real, settle
from islands.methods.base import Method
from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.part import Case, Company, Part, Weights
from islands.methods.sqp.run import Run, outputs_of

_MOST_KEPT = 400  # the latest evaluations, and those nearest to the run
_CANDIDATES = 4  # random points, of which the best is the next start
# The budget that the part suits, since it takes milliseconds a point.
_MOST_FOR_EACH_VARIABLE, _MOST_IN_ANY_CASE = 1_000, 5_000


@dataclass(frozen=True, kw_only=True)
class SQP(Modelling):
    """It fits a quadratic to the objective and to each constraint, and steps to their optimum.

    Points that failed are not fitted, and steps keep away from them. Integers and choices keep the
    values that a run starts with. The next run starts from an improving migrant, or else from a
    random point.

    Attributes:
        radius: The trust region's first radius, as a share of each variable's range.
    """

    name: ClassVar[str] = "sqp"
    most_variables: ClassVar[int] = 50

    radius: float = 0.2

    def __post_init__(self) -> None:
        settle(self, radius=real("radius", self.radius, 0, 0.5, open_low=True))

    @override
    def useful_width(self, dim: int) -> float:
        """Some steps, and a point along each direction."""
        return dim + 4

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        if not bench.is_smooth.any():  # a run would have nothing to move
            return np.empty((0, bench.dim))
        run, state, log = Run(bench), bench.state, bench.log
        best = min(state["own_best"], bench.migrant[1] if bench.migrant else np.inf)
        if state.get("is_running"):
            run.learn(log[len(log) - bench.new :])
            state["is_running"], state["waited"] = not run.is_over(best), 0
            may_leap = not (state["is_running"] or bench.migrant)
            if may_leap and (leap := run.leap(best)) is not None:
                return leap[None]
        else:
            state["waited"] = waited = state.get("waited", _CANDIDATES) + bench.new
            latest = log[-waited:]
            latest = latest[
                np.isfinite(outputs_of(latest)[:, 1:]).all(axis=1) & (latest.scores < np.inf)
            ]
            if len(latest) and (waited >= _CANDIDATES or latest.scores.min() <= best):
                is_migrant = state.get("is_from_migrant") and latest.scores.min() <= best
                radius = self.radius * bench.reaches.min()
                run.begin(
                    latest[latest.scores.argsort(kind="stable")[:1]],
                    radius / 4 if is_migrant else radius,
                )
                state["is_running"], state["is_from_migrant"] = True, False
        if len(log) > _MOST_KEPT:
            distances = np.abs(log.points - state.get("run.point", 0.5)).max(axis=1)
            distances[-_MOST_KEPT // 2 :] = 0
            bench.keep(np.sort(distances.argsort(kind="stable")[: _MOST_KEPT * 3 // 4]))
        if state.get("is_running"):
            points = run.propose(min(count, 4 * bench.dim + 8))
            run.save()
            return points
        migrant = bench.migrant
        if migrant is None:
            return np.empty((0, bench.dim))
        bench.use_up_migrant()
        state["is_from_migrant"] = True
        return migrant[0][None]  # it is evaluated again, for its constraints


class SQPPart(Part):
    """It has most of a constrained run whose budget is small."""

    name = SQP.name
    priority, priority_for_x0 = -2, 6
    is_model = models_outputs = True

    @override
    def suits(self, case: Case) -> bool:
        most = max(_MOST_FOR_EACH_VARIABLE * case.dim, _MOST_IN_ANY_CASE)
        is_small = case.budget <= most and not case.is_open_ended
        fits = 0 < case.smooth_dim <= case.dim <= SQP.most_variables
        return case.is_constrained and is_small and fits

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if case.smooth_dim < case.dim:  # it leaves the integers to others
            return Weights(10.0, 2.0, 0.5, 0.5)
        return Weights(200.0, 20.0, 1.5, 1.5)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return SQP(), 4
