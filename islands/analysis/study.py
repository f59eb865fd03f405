"""A result or a folder, read into numbers."""

import csv
import json
import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.checkpoint import frames
from islands.checkpoint.table import Table, read_evaluations
from islands.problems.dimensions import Choice, parse_variable
from islands.problems.outputs import Outputs
from islands.problems.space import Space

Matrix = NDArray[np.float64]

RESULT_FILE, STATUS_FILE, REPORT_FILE = "result.json", "status.json", "report.html"


@dataclass
class Study:
    """``result`` has the fields of a result, or those of them that its files hold."""

    result: Mapping[str, Any]
    table: Table | None

    @classmethod
    def of(cls, source: Any) -> "Study":
        """From a result, one of ``multistart``, or an output or checkpoint folder."""
        if isinstance(source, str | os.PathLike):
            return _from_folder(Path(source).expanduser())
        runs = source.get("runs", [source]) if isinstance(source, Mapping) else [{}]
        if "problem" not in runs[0]:
            raise SettingError(f"analyze takes a result or a run's folder, got {shown(source)}")
        if "runs" not in source:
            return cls(source, source["evaluations"])
        best = next(run for run in runs if run.x is source["x"])
        tables = [run.evaluations for run in runs if run.evaluations is not None]
        names = [name for name in (tables[0] if tables else ()) if all(name in t for t in tables)]
        table = {name: np.concatenate([each[name] for each in tables]) for name in names}
        return cls({**best, "starts": [(run.x, run.fun) for run in runs]}, table or None)

    @property
    def problem(self) -> dict[str, Any]:
        """See ``api/findings.py``."""
        return dict(self.result["problem"])

    @cached_property
    def space(self) -> Space:
        """Options are their labels. An open side is infinite."""
        given, integers = self.problem["variables"], set(self.problem["integers"])
        if not isinstance(given, dict):
            sides = enumerate(np.asarray(given).tolist())
            given = {
                f"x{d}": {"low": a, "high": b, "integer": d in integers} for d, (a, b) in sides
            }
        return Space({name: parse_variable(name, each) for name, each in given.items()}, True, {})

    @property
    def signs(self) -> Matrix:
        """-1 for an objective that is maximised."""
        return np.array(self.problem["signs"])

    @cached_property
    def best(self) -> Matrix | None:
        """The numbers of ``x``; None if there is no such point."""
        return self.numbers_of(self.result["x"])

    def numbers_of(self, x: Any) -> Matrix | None:
        """Those of one point as a result has it."""
        point = x if isinstance(x, dict) else dict(zip(self.space.names, x, strict=True))
        try:
            return np.asarray(self.space.read(point, "x")[0])
        except SettingError:  # it is all NaN
            return None

    @cached_property
    def numbers(self) -> Matrix:
        """Those of the table's rows."""
        space, table = self.space, self.table or {}
        numbers = np.zeros((len(table.get("status", ())), len(space.names)))
        for d, (name, variable) in enumerate(
            zip(space.names, space.variables.values(), strict=True) if table else ()
        ):
            cells = table[name]
            if isinstance(variable, Choice):
                indices = {
                    repr(c): variable.index_of_cell(c) for c in {repr(c): c for c in cells}.values()
                }
                cells = np.array([indices[repr(cell)] or 0 for cell in cells])
            numbers[:, d] = np.asarray(cells, np.float64)
        return space.settled(numbers)

    @cached_property
    def values(self) -> Matrix:
        """The objectives of the table's rows, in the user's signs."""
        if self.table is None:
            return np.empty((0, len(self.signs)))
        return np.column_stack([self.table[name] for name in self.problem["objectives"]]).astype(
            float
        )

    @cached_property
    def has_failed(self) -> NDArray[np.bool_]:
        """The rows for which the objective gave no value."""
        status = self.table["status"] if self.table else np.empty(0)
        return np.asarray(~np.isfinite(self.values).all(axis=1) & (status != "infeasible"))

    @cached_property
    def is_feasible(self) -> NDArray[np.bool_]:
        """The rows that have values of the present objective, and meet all that is asked."""
        if self.table is None:
            return np.empty(0, bool)
        table, is_met = self.table, np.isfinite(self.values).all(axis=1)
        is_met &= np.isin(table["status"], ["ok", "earlier"])
        for name in self.limit_columns:
            is_met &= table[name] <= 0
        if required := self.problem["require"]:
            outputs = Outputs((), required, self.problem["equality_tol"], ())
            is_met &= ~outputs.misses(table, len(is_met)).any(axis=1)
        return np.asarray(is_met)

    @cached_property
    def scores(self) -> Matrix:
        """The values as they are minimised; infinite in the rows that are not feasible."""
        return np.where(self.is_feasible[:, None], self.values * self.signs, np.inf)

    @property
    def best_so_far(self) -> Matrix:
        """The best feasible value of the first objective up to each row, in the user's sign."""
        return np.asarray(self.signs[0] * np.minimum.accumulate(self.scores[:, 0]))

    @property
    def limit_columns(self) -> list[str]:
        """Those of the constraints that the objective returned."""
        names = [name for name in self.table or () if name[0] == "g" and name[1:].isdigit()]
        return names[len(names) - self.problem["n_constraints"] :]

    @property
    def is_choice(self) -> NDArray[np.bool_]:
        """The variables whose values have no order."""
        return np.array([type(each) is Choice for each in self.space.variables.values()])

    def scaled(self, numbers: Matrix, among: Matrix) -> Matrix:
        """Each variable from 0 to 1 on its own scale. An open side ends where ``among`` do."""
        space, numbers = self.space, numbers.astype(np.float64)
        spread = np.nan_to_num(np.percentile(among, [1, 99], axis=0))
        sizes = np.maximum(np.abs(spread).max(axis=0), 1e-300)
        is_vast = ~(space.high - space.low < 1e6 * np.maximum(sizes, 1))
        low = np.where(is_vast, np.maximum(space.low, spread[0] - sizes), space.low)
        high = np.where(is_vast, np.minimum(space.high, spread[1] + sizes), space.high)
        for d, variable in enumerate(space.variables.values()):
            if getattr(variable, "log", False):
                low[d], high[d] = math.log(space.low[d]), math.log(space.high[d])
                numbers[:, d] = np.log(np.maximum(numbers[:, d], space.low[d]))
        return np.asarray((numbers - low) / np.where(high > low, high - low, 1.0))


def _from_folder(folder: Path) -> Study:
    result: dict[str, Any] = {}
    for path in (folder / STATUS_FILE, folder / RESULT_FILE):
        try:
            result |= json.loads(path.read_text()) if path.is_file() else {}
        except (OSError, ValueError) as error:
            raise SettingError(f"cannot read {path}: {error}") from None
    if "problem" not in result and (problem := _earlier_problem(folder, result)):
        result["problem"] = problem
    if "problem" not in result:
        raise SettingError(f"{folder} is neither a run's output folder nor its checkpoint folder")
    if (folder / "history.csv").is_file():
        result["history"] = _read_csv(folder / "history.csv")
    if (folder / "front.csv").is_file():
        result["front"] = _read_csv(folder / "front.csv")
    study = Study(result, None)
    choices = [
        n
        for n, v in zip(study.space.names, study.space.variables.values(), strict=True)
        if isinstance(v, Choice)
    ]
    if (folder / "evaluations.csv").is_file():
        study.table = _read_csv(folder / "evaluations.csv", choices)
    elif (folder / frames.FILE).is_file():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an analysis says itself if it has too few rows
            study.table = read_evaluations(folder)
        study.table = study.table if len(study.table["status"]) else None
    if "x" not in result and study.is_feasible.any():
        row = study.scores[:, 0].argmin()
        result |= {
            "x": study.space.values(study.numbers[row][None])[0],
            "fun": study.values[row, 0],
        }
    if "x" not in result:
        raise SettingError(f"{folder} holds no evaluations yet")
    return study


def _earlier_problem(folder: Path, result: dict[str, Any]) -> dict[str, Any] | None:
    """An earlier release wrote no ``problem``, but its settings or its checkpoint tell enough."""
    settings = result.get("settings")
    integers: Any = []
    if settings:
        variables = settings["problem.bounds"]
        if not (isinstance(variables, dict) or isinstance(variables[0], list)):
            variables = [variables] * settings["dim"]
    else:
        from islands.checkpoint.format import Checkpoint  # it imports the methods, which is slow

        if (stored := Checkpoint.read(folder)) is None:
            return None
        settings = stored.identity
        variables = (settings.get("space") or {}).get("variables", settings["bounds"])
        integers = [] if settings.get("space") else settings["integrality"]
    return {
        "variables": variables,
        "integers": integers,
        "objectives": ["fun"],
        "signs": [-1.0 if settings.get("maximize") else 1.0],
        "n_constraints": settings.get("n_constraints") or 0,
        "require": {},
        "residuals": False,
    }


def _read_csv(path: Path, texts: list[str] | tuple[()] = ()) -> Table:
    """One that we wrote. A column is of numbers if it can be, unless it is among ``texts``."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = list(filter(None, csv.reader(file))) or [[]]
    if any(len(row) != len(names) for row in rows):
        raise SettingError(f"{path} is damaged: its rows differ in length")
    table = {}
    for name, cells in zip(
        names, zip(*rows, strict=True) if rows else [()] * len(names), strict=True
    ):
        name = name.removeprefix("'")
        try:
            table[name] = np.array(
                ["x"] if name in texts else [cell or "nan" for cell in cells], float
            )
        except ValueError:
            table[name] = np.array([cell.removeprefix("'") for cell in cells], object)
    return table
