"""The files that a run leaves in its output folder."""

import json
import math
import os
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands._checks import SettingError, shown
from islands.problems.dimensions import label
from islands.problems.space import Space
from islands.reporting.listeners import Listener, Run

RESULT_FORMAT = 1

_ARRAYS = (
    "x",
    "population",
    "population_energies",
    "history",
    "constr",
    "failures",
    "evaluations",
    "front",
)


def result_json(result: OptimizeResult, run: Run) -> str:
    """The result's scalar fields, ``x`` and the settings. JSON has no NaN or inf: they are null."""
    scalars = {name: value for name, value in result.items() if name not in _ARRAYS}
    record = {
        "format_version": RESULT_FORMAT,
        **scalars,
        "x": plain(result.x, run.objective.space),
        "failures": [
            {"x": plain(point, run.objective.space), "error": why} for point, why in result.failures
        ],
        "settings": run.parameters(),
    }
    return json.dumps(finite(record), indent=1, allow_nan=False, default=repr) + "\n"


def plain(point: Any, space: Space | None = None) -> Any:
    """A point as JSON can have it: a list, or a dict by name."""
    is_named = isinstance(point, dict)
    if is_named and space:
        return space.labelled(point)
    return {name: label(each) for name, each in point.items()} if is_named else point.tolist()


def finite(value: Any) -> Any:
    """``value`` with None for each NaN and infinity in it."""
    if isinstance(value, dict):
        return {name: finite(each) for name, each in value.items()}
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, np.ndarray):
        return finite(value.tolist())
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_atomically(path: Path, content: bytes) -> None:
    """A reader finds the old file or the whole new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def writable_folder(name: str, folder: Any) -> Path:
    """Create ``folder`` if need be, and make sure that files can be written there."""
    if not isinstance(folder, str | os.PathLike):
        raise SettingError(f"{name} must be a folder's path, got {shown(folder)}")
    path = Path(folder).expanduser().absolute()
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise SettingError(f"{name}: cannot write in {path}: {error.strerror}") from None
    return path


def tables_of(result: OptimizeResult, run: Run) -> Iterator[tuple[str, bytes]]:
    """The names and contents of a result's CSV files, the most valuable first."""
    from islands.reporting import tables  # Rich is slow to import

    history = {name: result.history[name] for name in result.history.dtype.names}
    named = {"front": result.get("front"), "history": history, "evaluations": result.evaluations}
    for name, table in named.items():
        if table is not None:
            yield f"{name}.csv", tables.columns_to_csv(table, set(run.objective.names()))


def pictures_of(result: OptimizeResult, run: Run) -> dict[str, dict[str, Any]]:
    """For each of a result's pictures, the arguments of the function in ``plots`` of its name."""
    title, objective = run.caption(result), run.objective
    pictures = {"convergence": {"history": result.history, "f_opt": run.f_opt, "title": title}}
    if objective.has_several:
        pictures["convergence"]["label"] = "hypervolume"
        front = {name: result.front[name] for name in objective.columns}
        pictures["front"] = {
            "front": front,
            "signs": objective.signs,
            "balanced": result.fun,
            "title": title,
        }
    return pictures


class ResultFiles(Listener):
    """Writes ``result.json``, the tables and the pictures, and ``with_report`` that too."""

    def __init__(self, run: Run, folder: Any, with_report: bool = False) -> None:
        self._run, self._with_report = run, with_report
        self._folder = writable_folder("output", folder)

    def interrupted(self, result: OptimizeResult) -> None:
        """Write all but the pictures."""
        self._write("result.json", result_json(result, self._run).encode())
        for name, content in tables_of(result, self._run):
            self._write(name, content)

    def finished(self, result: OptimizeResult) -> None:
        """Write all the files."""
        self.interrupted(result)

        from islands.reporting import plots  # Matplotlib is slow to import

        for name, arguments in pictures_of(result, self._run).items():
            self._write(f"{name}.png", getattr(plots, name)(**arguments))
        if self._with_report:
            self._write_report()

    def _write_report(self) -> None:
        from islands.analysis.study import REPORT_FILE, Study
        from islands.reporting.report.page import page_of

        try:
            self._write(REPORT_FILE, page_of(Study.of(self._folder)))
        except Exception as error:  # the caller must still get the result
            warnings.warn(f"cannot make {REPORT_FILE}: {error!r}", stacklevel=2)

    def _write(self, name: str, content: bytes) -> None:
        try:
            write_atomically(self._folder / name, content)
        except OSError as error:  # likewise
            warnings.warn(f"cannot write {self._folder / name}: {error.strerror}", stacklevel=2)
