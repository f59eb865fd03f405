"""What a result carries for ``analyze``: the problem, the ends of runs, and a fit's errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._ranking import CLIFF
from islands.archipelago.best import Best, decoded
from islands.archipelago.messages import Island
from islands.archipelago.setup import Setup
from islands.methods.base import POINT, SCORE, Method, State
from islands.problems.objective import Objective

# Finite differences know a direction no better than this, against the best known one.
_LEAST_SINGULAR_VALUE = 1e-7
_NEAR_BEST = 1.1  # a Jacobian serves if it was measured at up to so many times the best value


def problem_of(objective: Objective) -> dict[str, Any]:
    """The problem without its code."""
    outputs, space = objective.outputs, objective.space
    return {
        "variables": space.description()["variables"]
        if space
        else np.column_stack(objective.ranges()),
        "is_named": bool(space and space.is_named),
        "integers": [] if space else list(objective.discrete_coordinates()),
        "objectives": objective.columns,
        "signs": list(objective.signs),
        "n_constraints": objective.n_constraints,
        "require": (outputs and outputs.required) or None,  # SciPy cannot print an empty dict
        "equality_tol": outputs.tolerance if outputs else None,
        "residuals": objective.has_residuals,
    }


def run_ends(objective: Objective, setup: Setup, islands: list[Island]) -> NDArray[np.float64]:
    """Rows of a value and the variables' numbers, where the methods' own runs have ended."""
    found = [method.run_ends(state) for method, state in _states(setup, islands)]
    ends = np.concatenate([np.empty((0, POINT + setup.dim)), *(e for e in found if e is not None)])
    ends = ends[np.abs(ends[:, SCORE]) < CLIFF]
    numbers = objective.numbers(decoded(ends[:, POINT:], objective))
    return np.column_stack([objective.sign * ends[:, SCORE], numbers])


def standard_errors(
    objective: Objective, setup: Setup, islands: list[Island], best: Best, value: float
) -> dict[str, float] | None:
    """Those of a fit's real variables; infinite where the data do not determine one.

    They assume independent residuals of one size. None if no Jacobian was measured near the best.
    """
    known = filter(None, (method.sensitivities(state) for method, state in _states(setup, islands)))
    fit = min(known, key=lambda each: each.score, default=None)
    if fit is None or not fit.score <= _NEAR_BEST * value + 1e-20 * (fit.factor**2).sum():
        return None
    box = objective.box
    free = np.setdiff1d(np.flatnonzero(box.lower < box.upper), objective.discrete_coordinates())
    sizes = np.linalg.norm(fit.factor[:, free], axis=0)
    _, singular, directions = np.linalg.svd(fit.factor[:, free] / np.where(sizes > 0, sizes, 1))
    singular = np.append(singular, np.zeros(len(free) - len(singular)))
    is_known = singular > _LEAST_SINGULAR_VALUE * singular.max()
    spare = fit.residuals - is_known.sum()
    variances = ((directions[is_known].T / singular[is_known]) ** 2).sum(axis=1)
    with np.errstate(all="ignore"):
        shares = np.sqrt(variances * value / spare) / sizes
    shares[(np.abs(directions[~is_known]) > 1e-3).any(axis=0) | (spare <= 0)] = np.inf
    # Each variable's change for a change of its coordinate, which may be on a log scale.
    steps = 1e-7 * (box.upper - box.lower).astype(np.float64) * np.eye(box.dim)[free]
    sides = [np.clip(best.coordinates + sign * steps, box.lower, box.upper) for sign in (1, -1)]
    rises = objective.numbers(sides[0]) - objective.numbers(sides[1])
    slopes = (
        np.abs(rises).max(axis=1)
        / ((sides[0] - sides[1]) / np.where(box.lower < box.upper, box.upper - box.lower, 1))[
            np.arange(len(free)), free
        ]
    )
    names = [objective.names()[d] for d in np.abs(rises).argmax(axis=1)]
    return {n: float(e * s) for n, e, s in zip(names, shares, slopes, strict=True) if s > 0}


def _states(setup: Setup, islands: list[Island]) -> Iterator[tuple[Method, State]]:
    for island in islands:
        if island.state is not None:
            yield setup.specs[island.id % len(setup.specs)].method, island.state
