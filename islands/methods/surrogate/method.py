"""The surrogate island: which evaluations are modelled, on what scale, and how batches are made."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from typing_extensions import override

from islands._ranking import CLIFF
from islands.methods.base import Method
from islands.methods.modelling import Log, Modelling, Workbench
from islands.methods.modelling.log import Array
from islands.methods.part import Case, Company, Part, Weights
from islands.methods.surrogate import acquisition
from islands.methods.surrogate.process import Process

#: The evaluations that are modelled. Past that they are the best, so the model closes in on those.
MOST_MODELLED = 200
_MOST_BY_MODEL = 12  # of a batch; the rest are neighbours of the best
_RETUNE_AT = 0.07  # the share of new points
_PART_BUDGET, _PART_VARIABLES = 400, 30
_LEADS_UP_TO = 120  # evaluations; with more, a local model gains more on a smooth function
_AMPLE = 15  # evaluations for each real variable, past which the local model does better alone


@dataclass(frozen=True, kw_only=True)
class Surrogate(Modelling):
    """A Gaussian process over all islands' evaluations, and the point of most expected improvement.

    It finds which variables matter, takes choices as unordered, and allows for a little noise.
    Points that fail or are infeasible are not fitted, and their surroundings are avoided.
    """

    name: ClassVar[str] = "surrogate"
    learns_from_others: ClassVar[bool] = True
    singly_up_to: ClassVar[int] = 300

    @override
    def useful_width(self, dim: int) -> float:
        return _MOST_BY_MODEL

    @override
    def suggest(self, bench: Workbench, count: int) -> Array:
        state = bench.state
        state["untuned"] = state.get("untuned", 0) + bench.new
        state["has_closed_in"] = state.get("has_closed_in", False) or len(bench.log) > MOST_MODELLED
        _, firsts = np.unique(bench.log.points, axis=0, return_index=True)
        firsts.sort()
        bench.keep(firsts[bench.log.scores[firsts].argsort(kind="stable")[:MOST_MODELLED]])
        log, values = bench.log, _values(bench.log)
        is_good = np.isfinite(values)
        if is_good.sum() < min(bench.dim + 2, 7) or not np.ptp(values[is_good]) > 0:
            return np.empty((0, bench.dim))
        spans, origin = np.ones(bench.dim), np.zeros(bench.dim)
        if state["has_closed_in"]:
            spans = np.where(
                bench.is_smooth, np.maximum(np.ptp(log.points[is_good], axis=0), 1e-13), 1.0
            )
            origin = log.points[is_good].min(axis=0) * bench.is_smooth
        known = (log.points - origin) / spans
        process = _fitted(bench, known[is_good], values[is_good])
        best = process.predict(process.points[:5])[0].min()

        def merit(points: Array) -> Array:
            points = (points - origin) / spans
            merits = acquisition.log_improvement(*process.predict(points), best)
            if not (is_good.all() and bench.is_smooth.all()):
                others = np.vstack([process.points, known[~is_good]])
                nearness = 1 / (process.squared_distances(points, others) + 1e-12) ** 2
                chance = nearness[:, : len(process.points)].sum(axis=1) / nearness.sum(axis=1)
                merits += 4 * np.log(chance + 1e-300) - 1e6 * (nearness.max(axis=1) > 1e23)
            return merits

        leaders = log.points[is_good][:5]
        points: list[Array] = []
        for _ in range(min(count, _MOST_BY_MODEL if state["width"] else 1)):
            if points:
                process.believe((points[-1] - origin) / spans)
                best = min(best, process.values[-1])
            points.append(acquisition.best_point(bench, merit, leaders, spans))
        return np.vstack(
            [points, acquisition.neighbours(bench, leaders, 2 * spans, count - len(points))]
        )


def _values(log: Log) -> Array:
    """NaN where there is none. While hardly any point is feasible, their ranks serve."""
    is_feasible = np.abs(log.scores) < CLIFF
    if is_feasible.sum() >= 5:
        return np.where(is_feasible, log.scores, np.nan)
    return np.where(log.scores < np.inf, np.unique(log.scores, return_inverse=True)[1], np.nan)


def _fitted(bench: Workbench, points: Array, values: Array) -> Process:
    state = bench.state
    process = Process(
        points, bench.is_choice, state.get("parameters", Process.first_parameters(bench.dim))
    )
    warped, log_slopes = _warpings(values)
    values = warped[:, (process.misfit(warped) - log_slopes).argmin()]
    if state["untuned"] >= _RETUNE_AT * len(values):
        process.tune(values, 15)
        state["parameters"], state["untuned"] = process.parameters, 0
    process.condition(values)
    return process


def _warpings(values: Array) -> tuple[Array, Array]:
    """Standardised columns: as they are, with steep walls flattened, and with wells widened.

    The second result has the sum of the logs of each one's slopes, which its likelihood needs.
    """
    rises = (values - values.min()) / np.ptp(values)
    typical = np.median(rises[rises > 0])
    columns, slopes = [rises], [0.0]
    for offset in (3 * typical, 0.3 * typical):
        columns.append(np.log(rises + offset))
        slopes.append(-columns[-1].sum())
    for offset in (0.5, 0.05):
        columns.append(-np.log(1 + offset - rises))
        slopes.append(columns[-1].sum())
    table = np.array(columns).T
    deviations = table.std(axis=0)
    return (table - table.mean(axis=0)) / deviations, slopes - len(values) * np.log(deviations)


class SurrogatePart(Part):
    """It shares a run of a few hundred evaluations with the local models."""

    name = Surrogate.name
    priority, priority_for_x0 = -1, 6
    is_lasting, is_model, shortens_seasons = False, True, True

    @override
    def suits(self, case: Case) -> bool:
        is_small = case.budget <= _PART_BUDGET and not case.is_open_ended
        is_ample = case.budget > max(_LEADS_UP_TO, _AMPLE * case.dim)
        has_better = case.has_residuals or case.is_constrained or is_ample
        has_better = has_better and case.smooth_dim == case.dim
        return is_small and case.dim <= _PART_VARIABLES and not has_better

    @override
    def weights(self, case: Case, beside: Company) -> Weights:
        if case.budget > _LEADS_UP_TO and case.smooth_dim == case.dim:
            return Weights(15.0, 2.0, 0.5, 0.5)
        if case.smooth_dim < case.dim:
            return Weights(300.0, 150.0, 0.5, 0.5)
        return Weights(300.0, 40.0, 0.5, 0.5)

    @override
    def island(self, case: Case, budget: int) -> tuple[Method, int]:
        return Surrogate(), 4
