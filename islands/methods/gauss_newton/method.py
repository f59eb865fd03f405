"""The Gauss-Newton island: one run after another."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from typing_extensions import override

from islands.methods.base import Method, Sensitivities, State
from islands.methods.gauss_newton.run import Run, can_start_at
from islands.methods.modelling import Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.part import Case, Company, Part, Weights

_CANDIDATES = 3  # random points, of which the best is the next start
_PATIENCE, _PATIENCE_WITH_GUESS = 4, 30  # in Jacobians
_LATER_EVALUATIONS = 2_000  # of the part, about, since each takes half a millisecond


@dataclass(frozen=True, kw_only=True)
class GaussNewton(Modelling):
    """Levenberg and Marquardt's method with bounds and constraints, for ``residuals=True``.

    Without residuals it is a steepest descent. Integers and choices keep the values that a run
    starts with. The next run starts from an improving migrant, or else from a random point. A
    run that has become slow is set aside for a new one. If it is still the best after that, it goes
    on, with twice the patience.
    """

    name: ClassVar[str] = "gauss_newton"
    most_variables: ClassVar[int] = 200

    @override
    def useful_width(self, dim: int) -> float:
        """A probe for each variable."""
        return max(dim, 4)

    @override
    def sensitivities(self, state: State) -> Sensitivities | None:
        if "own.fit.score" not in (state.dtype.names or ()):
            return None
        score, residuals, factor = (state[f"own.fit.{name}"][0] for name in Sensitivities._fields)
        return Sensitivities(float(score), int(residuals), factor)

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        if not bench.is_smooth.any():  # a run would have nothing to move
            return np.empty((0, bench.dim))
        run, state = Run(bench), bench.state
        if not state.get("is_running"):
            self._try_to_start(bench, run)
        else:
            run.learn(bench.log[len(bench.log) - bench.new :])
            if run.has_converged or run.slow_for > state["patience"]:
                return self._end(bench, run)
        if not state.get("is_running"):
            bench.keep(np.arange(len(bench.log))[-_CANDIDATES:])
            return np.empty((0, bench.dim))
        bench.keep(np.arange(0))
        points = run.propose(count)
        run.save()
        return points

    def _try_to_start(self, bench: Workbench, run: Run) -> None:
        """At the point that was asked for, or else at the best of a few."""
        state, log = bench.state, bench.log[can_start_at(bench.log)]
        state["waited"] = state.get("waited", _CANDIDATES) + bench.new
        if len(log) and state["waited"] >= _CANDIDATES:
            is_guess = bench.has_guesses and "patience" not in state
            run.begin(log[:1] if is_guess else log[log.scores.argsort(kind="stable")[:1]])
            patience = _PATIENCE_WITH_GUESS if is_guess else _PATIENCE
            state["is_running"], state["patience"] = True, patience * (bench.dim + 1)
            if state.get("is_resumed"):
                run.damping, state["patience"] = state["aside.damping"], state["aside.patience"]

    def _end(self, bench: Workbench, run: Run) -> Array:
        """The next run's start, which is evaluated for its residuals; none for a random one."""
        state, migrant, was_resumed = bench.state, bench.migrant, bench.state.get("is_resumed")
        bench.keep(np.arange(0))
        is_set_aside = not run.has_converged and run.score <= state.get("aside.score", np.inf)
        if is_set_aside:
            state["aside.point"], state["aside.score"] = run.point, run.score
            state["aside.damping"], state["aside.patience"] = run.damping, 2 * state["patience"]
        elif run.score <= state.get("aside.score", np.inf):
            state["aside.point"], state["aside.score"] = np.empty(0), run.score
        is_due = len(state.get("aside.point", ())) and not (is_set_aside or was_resumed)
        state["is_running"], state["is_resumed"] = False, bool(is_due and not migrant)
        state["waited"] = _CANDIDATES if migrant or is_due else 0
        if migrant:
            bench.use_up_migrant()
            return migrant[0][None]
        return state["aside.point"][None] if is_due else np.empty((0, bench.dim))


class GaussNewtonPart(Part):
    """It opens a fit, and goes on trying new starts."""

    name = GaussNewton.name
    priority, priority_for_x0 = -3, 6
    is_model = models_outputs = True

    @override
    def suits(self, case: Case) -> bool:
        return case.has_residuals and 0 < case.smooth_dim <= case.dim <= GaussNewton.most_variables

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        later = min(3.0, _LATER_EVALUATIONS / case.budget)
        return Weights(1000.0, 60.0, later, later)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return GaussNewton(), 4
