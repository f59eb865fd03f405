"""The tables and plots of a sweep, averaged over seeds."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rich.table import Table
from scipy.optimize import OptimizeResult

from islands.reporting import tables
from islands.reporting.files import plain
from islands.reporting.store import without_password

_MEASURES = ("fun", "nit", "nfev", "seconds", "evals_per_second", "speedup")
# Values of these cannot be compared on one pair of axes, so they get a panel each.
_PANEL_AXES = ("dim", "problem")


@dataclass
class Outcome:
    """One job of a sweep."""

    overrides: dict[str, str]
    folder: Path
    result: OptimizeResult | None = None
    f_opt: float | None = None
    maximizes: bool = False
    error: str | None = None

    @property
    def label(self) -> str:
        """The job's overrides."""
        return without_password(" ".join(f"{k}={v}" for k, v in self.overrides.items()))[:200]


class SweepReport:
    """Groups the jobs that differ in their seed alone."""

    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._outcomes = outcomes
        keys = dict.fromkeys(key for each in outcomes for key in each.overrides if key != "seed")
        self._axes = [k for k in keys if len({each.overrides.get(k) for each in outcomes}) > 1]
        self._groups: dict[tuple[str, ...], list[Outcome]] = {}
        for each in outcomes:
            self._groups.setdefault(tuple(self._place(each).values()), []).append(each)

    def table(self) -> Table:
        """A row for each combination of the swept values."""
        shown = ("runs", "mean_fun", "best_fun", "mean_seconds", "mean_speedup", "error")
        rows = [
            {name.replace("_", " "): row[name] for name in shown}
            for row in map(self._averages, self._groups.values())
        ]
        places = [dict(zip(self._axes, place, strict=True)) for place in self._groups]
        return tables.to_terminal([a | b for a, b in zip(places, rows, strict=True)])

    def files(self) -> dict[str, bytes]:
        """``sweep.csv`` (averages), ``jobs.csv`` (every job) and the plots."""
        groups = self._groups.values()
        return {
            "sweep.csv": tables.to_csv([self._place(g[0]) | self._averages(g) for g in groups]),
            "jobs.csv": tables.to_csv([self._job_row(each) for each in self._outcomes]),
            **self._plots(),
        }

    def _place(self, outcome: Outcome) -> dict[str, Any]:
        return {axis: outcome.overrides.get(axis, "") for axis in self._axes}

    def _job_row(self, outcome: Outcome) -> dict[str, Any]:
        result = outcome.result or {"seed": outcome.overrides.get("seed")}
        measures = {name: result.get(name) for name in ("seed", *_MEASURES, "stop")}
        return {
            "job": outcome.folder.name,
            **self._place(outcome),
            **measures,
            "error": outcome.error,
            "x": json.dumps(plain(result["x"])) if "x" in result else None,
        }

    @staticmethod
    def _averages(group: list[Outcome]) -> dict[str, Any]:
        results = [each.result for each in group if each.result is not None]
        row: dict[str, Any] = {"runs": len(results), "failed": len(group) - len(results)}
        for name in _MEASURES:
            values = [result[name] for result in results if result[name] is not None]
            row[f"mean_{name}"] = sum(values) / len(values) if values else None
        best = np.fmax if group[0].maximizes else np.fmin
        row["best_fun"] = float(best.reduce([r.fun for r in results])) if results else None
        row["error"] = "; ".join(dict.fromkeys(each.error for each in group if each.error))
        return row

    def _plots(self) -> dict[str, bytes]:
        from islands.reporting import comparisons  # Matplotlib is slow to import

        axes = sorted(self._axes, key=lambda axis: axis.split(".")[0] in _PANEL_AXES)
        runs = [
            comparisons.Sample(
                {axis: each.overrides.get(axis, "") for axis in axes},
                each.result.history,
                each.f_opt,
                each.result.speedup,
            )
            for each in self._outcomes
            if each.result is not None
        ]
        timed = [run for run in runs if run.measure is not None]
        return {
            **comparisons.pages("convergence", comparisons.convergence(runs)),
            **comparisons.pages("speedup", comparisons.against_axis(timed, comparisons.SPEEDUP, 1)),
        }
