"""The tables and plots of a sweep, averaged over seeds."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rich.table import Table
from scipy.optimize import OptimizeResult

from islands import _pareto
from islands.reporting import tables
from islands.reporting.files import plain
from islands.reporting.listeners import Run, workers_label
from islands.reporting.store import without_password
from islands.reporting.tracked_run import TrackedRun
from islands.reporting.tracker import best_text

_MEASURES = ("fun", "nit", "nfev", "seconds", "evals_per_second", "speedup")
_HEADINGS = {
    "runs": "runs",
    "mean_fun": "mean value",
    "best_fun": "best value",
    "mean_nfev": "mean evaluations",
    "mean_seconds": "mean seconds",
    "mean_speedup": "mean speedup",
    "error": "error",
}
# Values of these cannot be compared on one pair of axes, so they get a panel each.
_PANEL_AXES = ("dim", "problem")
# Of jobs that do not form a grid, as a sweeper's trials do not, so many of the best are drawn.
_DRAWN_TRIALS = 8
_LONGEST_DESCRIPTION = 4900  # older MLflow servers take 5,000 characters in a tag


@dataclass
class Outcome:
    """One job of a sweep."""

    overrides: dict[str, str]
    folder: Path
    number: int = 0
    swept: list[str] = field(default_factory=list)
    result: OptimizeResult | None = None
    error: str | None = None
    problem: str = ""
    method: str = ""
    executor: str = ""
    f_opt: float | None = None
    maximizes: bool = False
    hypervolume: float | None = None  # with several objectives, from the sweep's reference point

    def describe(self, run: Run) -> None:
        """Note what the job is about to do."""
        self.problem, self.method, self.executor = run.problem, run.method, run.executor
        self.f_opt, self.maximizes = run.f_opt, run.objective.sign < 0 or run.objective.has_several

    @property
    def name(self) -> str:
        """The job's values of the swept keys."""
        return _named({key: self.overrides[key] for key in self.swept if key in self.overrides})

    @property
    def succeeded(self) -> bool:
        """Whether the job ran to its end, and found a feasible point."""
        return bool(self.result and self.result.success and not self.error)

    @property
    def trouble(self) -> str | None:
        """Its error, or what a result that is no success says of itself."""
        return self.error or (self.result.message if self.result and not self.succeeded else None)

    @property
    def value(self) -> float:
        """The best value, or the hypervolume; NaN if there is none."""
        if self.result is None:
            return math.nan
        own = self.result.get("hypervolume", self.result.fun)
        return float(own if self.hypervolume is None else self.hypervolume)


def _named(place: dict[str, str]) -> str:
    return without_password(" ".join(f"{k}={_rounded(v)}" for k, v in place.items()))[:200]


def _rounded(text: str) -> str:
    """A number that a sweeper has drawn has 17 digits."""
    try:
        return f"{float(text):.4g}" if "." in text and len(text) > 14 else text
    except ValueError:
        return text


def _measures(outcome: Outcome) -> dict[str, Any]:
    """With several objectives, ``fun`` is the hypervolume."""
    if outcome.result is None:
        return dict.fromkeys(_MEASURES)
    return {name: outcome.result[name] for name in _MEASURES} | {"fun": outcome.value}


def _loss(outcome: Outcome) -> float:
    value = -outcome.value if outcome.maximizes else outcome.value - (outcome.f_opt or 0.0)
    return math.inf if math.isnan(value) else value


def _measured_alike(outcomes: Sequence[Outcome]) -> bool:
    """Give the jobs with the same objectives one reference point, and say if there were any."""
    groups: dict[str, list[tuple[Outcome, Any, Any]]] = {}
    for each in outcomes:
        if (result := each.result) and result.get("reference") is not None:
            names, signs = result.problem["objectives"], result.problem["signs"]
            scores = np.column_stack([result.front[name] for name in names]) * signs
            groups.setdefault(str([names, signs]), []).append(
                (each, scores, result.reference * signs)
            )
    for group in groups.values():
        reference = np.max([own for _, _, own in group], axis=0)
        for each, scores, _ in group:
            each.hypervolume = _pareto.hypervolume(scores, reference)
    return bool(groups)


class SweepReport:
    """Groups the jobs that differ in their seed alone."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._outcomes = outcomes
        self._fronts = _measured_alike(outcomes)
        keys = dict.fromkeys(key for each in outcomes for key in each.overrides if key != "seed")
        self._axes = [k for k in keys if len({each.overrides.get(k) for each in outcomes}) > 1]
        self._groups: dict[tuple[str, ...], list[Outcome]] = {}
        for each in outcomes:
            self._groups.setdefault(tuple(self._place(each).values()), []).append(each)

    def best(self) -> Outcome | None:
        """The job with the best value, measured from the minimum where that is known."""
        ranked = [each for each in self._outcomes if _loss(each) < math.inf]
        return min(ranked, key=_loss, default=None)

    def table(self) -> Table:
        """A row for each combination of the swept values."""
        return tables.to_terminal(self._rows())

    def _rows(self) -> list[tables.Row]:
        rows = []
        for place, group in self._groups.items():
            averages = self._averages(group)
            row = {axis: _rounded(value) for axis, value in zip(self._axes, place, strict=True)}
            rows.append(row | {heading: averages[name] for name, heading in _HEADINGS.items()})
        told_apart = tables.with_telling_digits(rows, ("mean value", "best value"))
        if not self._fronts:
            return told_apart
        renamed = {"mean value": "mean hypervolume", "best value": "best hypervolume"}
        return [{renamed.get(name, name): cell for name, cell in row.items()} for row in told_apart]

    def log(self, parent: TrackedRun) -> None:
        """Give the sweep's MLflow run the table as its description, and the best job's result."""
        description = tables.to_markdown(self._rows(), _LONGEST_DESCRIPTION)
        failed = sum(not each.succeeded for each in self._outcomes)
        numbers = {"jobs": len(self._outcomes), "failed_jobs": failed}
        parent.log(
            metrics=[(name, number, 0) for name, number in numbers.items()],
            tags={"mlflow.note.content": description},
        )
        best = self.best()
        if best is None or best.result is None:
            return
        result = best.result
        # Its value alone, since a copy of the job's curve would cover that in the charts.
        name = "hypervolume" if self._fronts else "best_f"
        own = {
            f"best_job.{name}": value
            for name, value in _measures(best).items()
            if value is not None
        }
        parent.log(
            metrics=[
                (name, best.value, max(parent.last_step, 0)),
                *((n, v, 0) for n, v in own.items()),
            ],
            tags={
                "best": best_text(best.value),
                "best_job": best.name,
                "best_job.run_id": result.get("mlflow_run_id", ""),
            },
        )
        ranked = [each.result for each in sorted(self._outcomes, key=_loss) if each.result]
        parent.send("rank_jobs", jobs=[r.mlflow_run_id for r in ranked if "mlflow_run_id" in r])

    def files(self) -> dict[str, bytes]:
        """``sweep.csv`` (averages), ``jobs.csv`` (every job) and the plots."""
        groups = self._groups.values()
        return {
            "sweep.csv": tables.to_csv([self._place(g[0]) | self._averages(g) for g in groups]),
            "jobs.csv": tables.to_csv([self._job_row(each) for each in self._outcomes]),
            **self._plots(),
        }

    def _place(self, outcome: Outcome) -> dict[str, Any]:
        return {axis: without_password(outcome.overrides.get(axis, "")) for axis in self._axes}

    def _job_row(self, outcome: Outcome) -> dict[str, Any]:
        result = outcome.result or {"seed": outcome.overrides.get("seed")}
        measures = {"seed": result.get("seed"), **_measures(outcome), "stop": result.get("stop")}
        noise = {} if result.get("fun_error") is None else {"fun_error": result["fun_error"]}
        return {
            "job": outcome.folder.name,
            **self._place(outcome),
            **measures,
            **noise,
            "error": outcome.trouble,
            "x": json.dumps(plain(result["x"])) if "x" in result else None,
        }

    @staticmethod
    def _averages(group: list[Outcome]) -> dict[str, Any]:
        results = [_measures(each) for each in group if each.result is not None]
        row: dict[str, Any] = {
            "runs": len(results),
            "failed": sum(not each.succeeded for each in group),
        }
        for name in _MEASURES:
            values = [result[name] for result in results if result[name] is not None]
            row[f"mean_{name}"] = sum(values) / len(values) if values else None
        best = np.fmax if group[0].maximizes else np.fmin
        row["best_fun"] = float(best.reduce([r["fun"] for r in results])) if results else None
        row["error"] = "; ".join(dict.fromkeys(each.trouble for each in group if each.trouble))
        return row

    def _plots(self) -> dict[str, bytes]:
        from islands.reporting import comparisons  # Matplotlib is slow to import

        drawn, title = self._drawn()
        runs = [
            comparisons.Sample(place, result.history, each.f_opt, result.speedup)
            for place, each in drawn
            if (result := each.result) is not None
        ]
        timed = [run for run in runs if run.measure is not None]
        label = "hypervolume, by each job's own reference" * self._fronts
        plots = {
            "convergence": comparisons.convergence(runs, "iteration", title, label),
            "convergence-by-evaluations": comparisons.convergence(
                runs, "evaluations", title, label
            ),
            "speedup": comparisons.against_axis(timed, comparisons.SPEEDUP, 1, title=title),
        }
        return {
            file: picture
            for name, figures in plots.items()
            for file, picture in comparisons.pages(name, figures).items()
        }

    def _drawn(self) -> tuple[list[tuple[dict[str, str], Outcome]], str]:
        """The jobs to draw, each with its place on the plots' axes, and the plots' title."""
        ran = [each for each in self._outcomes if each.result is not None]
        panels = [axis for axis in self._axes if axis.split(".")[0] in _PANEL_AXES]
        lines = [axis for axis in self._axes if axis not in panels]
        values = [{each.overrides.get(axis) for each in self._outcomes} for axis in self._axes]
        is_sparse = math.prod(map(len, values)) > 2 * len(self._groups)
        if not is_sparse:
            places = [{a: _rounded(o.overrides.get(a, "")) for a in lines + panels} for o in ran]
            return list(zip(places, ran, strict=True)), _title(ran)
        best = sorted(ran, key=_loss)[:_DRAWN_TRIALS]
        note = f"; the best {len(best)} of {len(ran)} jobs" if len(best) < len(ran) else ""
        return [({"job": f"{o.number} ({o.name})"}, o) for o in best], _title(ran) + note


def _title(outcomes: list[Outcome]) -> str:
    """The problem, the method and the workers."""

    def listed(names: list[str], kind: str) -> str:
        names = list(dict.fromkeys(names))
        return ", ".join(names) if len(names) <= 4 else f"{len(names)} {kind}"

    counts: dict[str, list[int]] = {}
    for each in outcomes:
        counts.setdefault(each.executor, []).append(each.result.workers if each.result else 0)
    workers = " or ".join(workers_label(executor, *seen) for executor, seen in counts.items())
    problems = listed([each.problem for each in outcomes], "problems")
    return f"{problems} with {listed([each.method for each in outcomes], 'methods')} on {workers}"
