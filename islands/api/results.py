"""Building the results that the caller sees."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands.api import findings, trade_off, verdict
from islands.archipelago import history
from islands.archipelago.best import Best, decoded
from islands.archipelago.messages import Island
from islands.archipelago.progress import Progress
from islands.archipelago.setup import Setup
from islands.checkpoint.journal import Journal
from islands.checkpoint.table import table_of
from islands.evaluation import scores
from islands.methods.base import Method, State
from islands.methods.resampling import estimate_in
from islands.problems.objective import Objective

_UNFINISHED = ("interrupted", "no_workers", "retries", "bug")
_LISTED_FAILURES = 1000
_FETCHED = {"population", "population_energies", "convergence", "success", "message"}
_FETCHED |= {"constr", "constr_violation", "maxcv"}
_SCIPY_TOL = 0.01  # `convergence` is this over the population's relative spread


def revealed(progress: Progress, objective: Objective) -> Progress:
    """``progress`` with the user's values in place of the methods' scores.

    With several objectives that is the hypervolume. Its history is known only at the end, unless
    the reference point was given.
    """
    if objective.has_several:
        rows = (
            trade_off.history_of(progress, objective)
            if objective.reference
            else progress.history[:0]
        )
        return dataclasses.replace(progress, fun=progress.volumes.volume, history=rows)
    if not objective.is_constrained and objective.sign > 0:
        return progress
    rows = progress.history.copy()
    rows["best_f"] = scores.to_values(objective, rows["best_f"])
    return dataclasses.replace(
        progress, fun=float(scores.to_values(objective, progress.fun)), history=rows
    )


def intermediate(progress: Progress, objective: Objective) -> OptimizeResult:
    """The fields that are known at any moment."""
    result = _at(Best.of(progress, objective), progress, objective)
    if objective.has_several:
        result.hypervolume = progress.volumes.volume
    return result


def _at(best: Best, progress: Progress, objective: Objective) -> OptimizeResult:
    result = OptimizeResult(
        x=objective.presented(best.numbers)[0],
        fun=_value(best, progress, objective),
        nit=progress.nit,
        nfev=progress.nfev,
    )
    if objective.outputs:
        result.outputs = best.whole.outputs_at(0) if best.whole else {}
        if objective.is_noisy and result.outputs and math.isfinite(result.fun):
            result.outputs[objective.outputs.objectives[0]] = result.fun  # the mean without bias
    return result


def _value(best: Best, progress: Progress, objective: Objective) -> Any:
    if not objective.has_several:
        return float(scores.to_values(objective, progress.fun))
    return (
        best.whole["objectives"][0].copy() if best.whole else np.full(len(objective.signs), np.nan)
    )


class CallbackState(OptimizeResult):
    """What a callback gets. SciPy's fields of the population are fetched only if they are read."""

    _fetch: Callable[[], OptimizeResult] | None = None

    def fetch_with(self, fetch: Callable[[], OptimizeResult] | None) -> None:
        """Name what gives the whole result, for as long as the run stands still."""
        object.__setattr__(self, "_fetch", fetch)

    def __missing__(self, name: str) -> Any:
        if self._fetch is None or name not in _FETCHED:
            raise KeyError(name)
        whole = self._fetch()
        energies = whole.population_energies
        with np.errstate(all="ignore"):
            spread = np.std(energies) / (np.abs(np.mean(energies)) + np.finfo(float).eps)
            self["convergence"] = (
                _SCIPY_TOL / (spread + np.finfo(float).eps) if spread >= 0 else 0.0
            )
        self.update({name: whole[name] for name in _FETCHED & whole.keys()})
        self.update(success=True, message="in progress")
        self.fetch_with(None)
        return self[name]


def build(
    progress: Progress, setup: Setup, objective: Objective, is_as_told: bool = False
) -> OptimizeResult:
    """The result of a run. One that has not stopped yet counts as interrupted.

    ``is_as_told`` says that the points which were evaluated may differ from those proposed.
    """
    progress, fun_error = _measured(progress) if objective.is_noisy else (progress, None)
    best = Best.of(progress, objective, is_as_told)
    result, front = _at(best, progress, objective), progress.archive.front
    if objective.has_several:
        trade_off.add_front(result, progress, objective)
        rows, last = trade_off.history_of(progress, objective), result.hypervolume
        rows["best_f"] = np.minimum(rows["best_f"], last)  # either may be an estimate
        is_found = bool(front and front.has_several)
    else:
        rows, last = revealed(progress, objective).history, result.fun
        is_found = objective.sign * result.fun < math.inf
    stop = progress.stop or "interrupted"
    if stop == "max_iter" and (objective.is_fixed or setup.enumerates) and not setup.is_noisy:
        stop = "fixed" if objective.is_fixed else "exhausted"
    if objective.discrete_coordinates():  # repeats are taken off the count only at an order's end
        rows = rows.copy()
        counts = np.clip(rows["evaluations"], 1, progress.tried)
        rows["evaluations"] = np.minimum.accumulate(counts[::-1])[::-1]
    islands = progress.snapshot.islands if progress.snapshot else []
    states = [island.state for island in islands if island.state is not None]
    if setup.steering and setup.steering.chose_sizes:  # some may still be waiting for their turn
        states = [state for state in states if state["evaluations"][0]]
    nobody = np.empty((1, 0, setup.dim), objective.box.dtype)
    points = np.concatenate([nobody, *[state["best_position"] for state in states]], axis=1)[0]
    values = np.concatenate([[[]], *[state["best_value"] for state in states]], axis=1)[0]
    failures = [failure for island in islands for failure in island.failures][:_LISTED_FAILURES]
    incidents = progress.incidents
    result.update(
        success=is_found and stop not in _UNFINISHED,
        message=setup.limits.signed(objective.sign).message(stop),
        stop=stop,
        fun_error=fun_error,
        seed=setup.seed,
        tried=progress.tried,
        nonfinite=progress.nonfinite,
        nfailed=progress.failed,
        failures=[(objective.presented(np.array([x]))[0], why) for x, why in failures],
        population=objective.presented(objective.numbers(decoded(points, objective))),
        population_energies=scores.to_values(objective, values),
        history=history.closed(rows, progress.nit, progress.tried, last),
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
        concurrency=setup.asynchrony.most_pending if setup.asynchrony else setup.concurrency,
        evaluation_seconds=progress.evaluation_seconds,
        utilization=progress.utilization,
        baseline_seconds=None,
        speedup=None,
        evaluations=None,
        folder=None,
    )
    result.update(_statistics(setup, islands), problem=findings.problem_of(objective))
    result.run_ends = findings.run_ends(objective, setup, [] if objective.is_noisy else islands)
    if objective.has_residuals:
        result.standard_errors = findings.standard_errors(
            objective, setup, islands, best, result.fun
        )
    if objective.is_constrained:
        verdict.add_violations(result, objective, best, progress.fun)
    if stop == "no_workers" and incidents.obstacle:
        result.message += f" {incidents.obstacle}."
    if objective.has_several and front:
        result.population = objective.presented(front.evaluations["point"].copy())
        result.population_energies = front.evaluations["objectives"].copy()
        result.message += trade_off.remarks_on(result, progress)
    verdict.add_remarks(result, objective, setup, best, points, is_found)
    return result


def _statistics(setup: Setup, islands: list[Island]) -> dict[str, Any]:
    """The fields that the methods add, each from the states of its own islands."""
    by_method: dict[Method, list[State]] = {}
    by_spec = [by_method.setdefault(spec.method, []) for spec in setup.specs]
    for island in islands:
        if island.state is not None:
            by_spec[island.id % len(by_spec)].append(island.state)
    fields: dict[str, Any] = {}
    for method, states in by_method.items():
        fields |= method.statistics(states)
    return fields


def _measured(progress: Progress) -> tuple[Progress, float]:
    """``progress`` with the best point's unbiased mean in place of its bound, and its error."""
    for island in progress.snapshot.islands if progress.snapshot else ():
        if island.state is not None and (found := estimate_in(island.state)).bound == progress.fun:
            return dataclasses.replace(progress, fun=found.mean), found.error
    return progress, math.nan


def add_evaluations(result: OptimizeResult, journal: Journal) -> None:
    """Add the table: the first evaluations that the quota allows, and those that were given."""
    contents = journal.contents()
    most = journal.quota.limit + contents.unasked
    result.evaluations = table_of(contents, journal.description, most)


def mark_interrupted(result: OptimizeResult, setup: Setup) -> None:
    """Record an interrupt that came after the search, so that a sweep stops for it too."""
    if result.stop != "interrupted":
        message = f"{result.message} {setup.limits.message('interrupted')}"
        result.update(stop="interrupted", success=False, message=message)


def is_cut_short(result: OptimizeResult) -> bool:
    """Whether the run was ended by something other than a stopping rule."""
    return result.stop in _UNFINISHED
