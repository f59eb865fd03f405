"""Building the results that the caller sees."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from islands.archipelago import history
from islands.archipelago.loop import Progress
from islands.archipelago.setup import Setup
from islands.checkpoint.journal import Journal
from islands.checkpoint.table import table_of
from islands.evaluation import scores
from islands.problems.objective import Objective

_UNFINISHED = ("interrupted", "no_workers", "retries")
_LISTED_FAILURES = 1000


def revealed(progress: Progress, objective: Objective) -> Progress:
    """``progress`` with the user's values in place of the methods' scores."""
    if not objective.constraints:
        return progress
    rows = progress.history.copy()
    rows["best_f"] = scores.to_values(objective, rows["best_f"])
    return dataclasses.replace(
        progress, fun=float(scores.to_values(objective, progress.fun)), history=rows
    )


def _decoded(points: NDArray[Any], objective: Objective) -> NDArray[Any]:
    """The user's points. A constraint that raises at one has been reported, or was never asked."""
    if objective.is_direct or not len(points) or np.isnan(points).any():
        return points.astype(objective.box.dtype, copy=len(points) == 1)
    with contextlib.suppress(Exception):
        return objective.decode(points)
    if len(points) == 1:
        return dataclasses.replace(objective, constraints=None).decode(points)
    return np.concatenate([_decoded(point[None], objective) for point in points])


def intermediate(progress: Progress, objective: Objective) -> OptimizeResult:
    """What a callback gets."""
    return OptimizeResult(
        x=_decoded(progress.x[None], objective)[0],
        fun=float(scores.to_values(objective, progress.fun)),
        nit=progress.nit,
        nfev=progress.nfev,
    )


def build(progress: Progress, setup: Setup, objective: Objective) -> OptimizeResult:
    """The result of a run. One that has not stopped yet counts as interrupted."""
    result, shown = intermediate(progress, objective), revealed(progress, objective)
    stop = (
        "fixed"
        if objective.is_fixed and progress.stop == "max_iter"
        else progress.stop or "interrupted"
    )
    islands = progress.snapshot.islands if progress.snapshot else []
    states = [island.state for island in islands if island.state is not None]
    if setup.steering and setup.steering.chose_sizes:  # some may still be waiting for their turn
        states = [state for state in states if state["evaluations"][0]]
    points = [
        np.empty((0, setup.dim), objective.box.dtype),
        *(s["best_position"][0] for s in states),
    ]
    values = [np.empty(0), *(state["best_value"][0] for state in states)]
    failures = [failure for island in islands for failure in island.failures][:_LISTED_FAILURES]
    incidents = progress.incidents
    result.update(
        success=result.fun < math.inf and stop not in _UNFINISHED,
        message=setup.limits.message(stop),
        stop=stop,
        seed=setup.seed,
        tried=progress.tried,
        nonfinite=progress.nonfinite,
        nfailed=progress.failed,
        failures=[(np.array(point), why) for point, why in failures],
        population=_decoded(np.concatenate(points), objective),
        population_energies=scores.to_values(objective, np.concatenate(values)),
        history=history.closed(shown.history, progress.nit, progress.tried, result.fun),
        n_islands=progress.n_islands,
        island_size=setup.island_size,
        season_length=setup.season_length,
        device=setup.device,
        workers=incidents.workers,
        losses=incidents.losses,
        joins=incidents.joins,
        replayed=incidents.replayed,
        seconds=progress.seconds,
        compute_seconds=progress.compute_seconds,
        migration_seconds=progress.migration_seconds,
        evals_per_second=progress.nfev / progress.seconds if progress.seconds else 0.0,
        concurrency=setup.concurrency,
        evaluation_seconds=progress.evaluation_seconds,
        utilization=progress.utilization,
        baseline_seconds=None,
        speedup=None,
        evaluations=None,
    )
    for method in dict.fromkeys(spec.method for spec in setup.specs):
        own = [i.state for i in islands if setup.specs[i.id % len(setup.specs)].method == method]
        result.update(method.statistics([state for state in own if state is not None]))
    if objective.constraints:
        _add_violations(result, objective)
    if stop == "no_workers" and incidents.obstacle:
        result.message += f" {incidents.obstacle}."
    result.message += _shortcomings(result)
    return result


def journal_description(objective: Objective) -> dict[str, Any]:
    """What a reader of the journal needs, to turn its records into a table."""
    return {"variables": [f"x{d}" for d in range(objective.box.dim)]}


def add_evaluations(result: OptimizeResult, journal: Journal, most: float) -> None:
    """Add the table of the first ``most`` evaluations."""
    result.evaluations = table_of(journal.contents(), most)


def _add_violations(result: OptimizeResult, objective: Objective) -> None:
    """SciPy's fields for a constrained problem."""
    assert objective.constraints is not None
    excess = [np.full(1, np.inf)]
    with contextlib.suppress(Exception):  # only if a constraint raised at every point tried
        parts = objective.constraints.parts
        excess = [part.excess(part.values(result.x[None]))[0] for part in parts]
    worst = float(np.concatenate(excess).max(initial=0.0))
    result.update(constr=excess, constr_violation=worst, maxcv=worst)


def _shortcomings(result: OptimizeResult) -> str:
    text = ""
    if not result.fun < math.inf:
        if result.get("maxcv") and not result.nfev:
            text += f" No feasible point was found; the constraints are missed by {result.maxcv:g}."
        else:
            text += f" No finite value was found in {result.nfev} evaluations."
    if result.nfailed:
        text += f" {result.nfailed} points failed"
        text += f", the first with {result.failures[0][1]}" if result.failures else "."
    return text


def mark_interrupted(result: OptimizeResult, setup: Setup) -> None:
    """Record an interrupt that came after the search, so that a sweep stops for it too."""
    if result.stop != "interrupted":
        message = f"{result.message} {setup.limits.message('interrupted')}"
        result.update(stop="interrupted", success=False, message=message)


def is_cut_short(result: OptimizeResult) -> bool:
    """Whether the run was ended by something other than a stopping rule."""
    return result.stop in _UNFINISHED
