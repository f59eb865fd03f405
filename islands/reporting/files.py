"""The files that a run leaves in its output folder."""

import json
import math
import os
import tempfile
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from islands._checks import SettingError, shown
from islands.reporting.listeners import Listener, Run

RESULT_FORMAT = 1

_ARRAYS = ("x", "population", "population_energies", "history", "constr", "failures")


def result_json(result: OptimizeResult, run: Run) -> str:
    """The result's scalar fields, ``x`` and the settings. JSON has no NaN or inf: they are null."""
    scalars = {name: value for name, value in result.items() if name not in _ARRAYS}
    record = {
        "format_version": RESULT_FORMAT,
        **scalars,
        "x": result.x.tolist(),
        "failures": [{"x": point.tolist(), "error": why} for point, why in result.failures],
        "settings": run.parameters(),
    }
    return json.dumps(finite(record), indent=1, allow_nan=False, default=repr) + "\n"


def finite(value: Any) -> Any:
    """``value`` with None for each NaN and infinity in it."""
    if isinstance(value, dict):
        return {name: finite(each) for name, each in value.items()}
    if isinstance(value, list):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_atomically(path: Path, content: bytes) -> None:
    """A reader finds the old file or the whole new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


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


class ResultFiles(Listener):
    """Writes ``result.json``, ``history.csv`` and ``convergence.png``."""

    def __init__(self, run: Run, folder: Any) -> None:
        self._run = run
        self._folder = writable_folder("output", folder)

    def finished(self, result: OptimizeResult) -> None:
        """Write the files, the most valuable first."""
        write_atomically(self._folder / "result.json", result_json(result, self._run).encode())
        rows = [result.history.dtype.names, *result.history.tolist()]
        table = "".join(",".join(map(str, row)) + "\n" for row in rows)
        write_atomically(self._folder / "history.csv", table.encode())

        from islands.reporting import plots  # Matplotlib is slow to import

        picture = plots.convergence(result.history, self._run.f_opt, self._run.title)
        write_atomically(self._folder / "convergence.png", picture)
