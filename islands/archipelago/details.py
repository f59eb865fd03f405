"""Whole evaluations as a modelling method sees them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations
from islands.methods.modelling import Log
from islands.problems import residuals
from islands.problems.objective import Objective


def details_of(objective: Objective, done: Evaluations, are_own: bool = True) -> Log:
    """``objective`` needs no code. SciPy's equalities are left out, since points are repaired."""
    points = objective.coordinates(done["point"])
    ranked = scores.of(objective, done)
    values = _finite(np.multiply(done["objectives"], objective.signs, order="F"))
    log = Log.of_scores(points.astype(np.float64, copy=False), ranked[:, 0], values[:, 0])
    log.numbers = np.where(are_own, done["number"], np.nan)
    if objective.has_several:
        log.objectives = ranked
        log.relaxed = values if objective.returns_constraints else log.relaxed
        return log
    stated, returned = np.hsplit(
        done["constraints"], [max(0, done.widths[2] - objective.n_constraints)]
    )
    limits, equalities = [np.empty((len(done), 0))], np.empty((len(done), 0))
    if objective.outputs and objective.outputs.required:
        required, equalities = objective.outputs.as_constraints(done.outputs, len(done))
        limits.append(required)
    limits.append(
        returned if returned.size else np.full((len(done), objective.n_constraints), np.nan)
    )
    if objective.constraints and stated.size:
        limits.append(objective.constraints.as_limits(stated))
    log.lengths, sketches = residuals.sketches_in(done.outputs, len(done))
    return replace(
        log,
        limits=_finite(np.hstack(limits)),
        equalities=_finite(equalities),
        residuals=_finite(sketches),
    )


def _finite(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """A simulator may mark a failure by a huge number, to which no model should be fitted."""
    return np.where(np.abs(numbers) < 1e150, numbers, np.nan)
