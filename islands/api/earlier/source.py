"""Where earlier evaluations come from: a table, a CSV file, a result or a run's folder."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from islands._checks import SettingError, shown
from islands.api.earlier.csv_file import MAX_ROWS, Sheet, read_csv
from islands.checkpoint import frames
from islands.checkpoint.table import all_known


@dataclass(frozen=True)
class Earlier:
    """Evaluations to start from, for ``earlier=``, if their table does not fit as it is.

    Rows outside the bounds, or with an option that has been dropped, are left out with a warning.
    A column that no variable has is ignored.

    Attributes:
        source: A table, the path of a CSV file, a result, or a run's checkpoint or output folder.
        columns: Which of the source's columns is which variable, output or ``"fun"``, such as
            ``{"Yield": "fun"}``.
        fill: The value that a variable had in the rows which lack it, such as ``{"cooling": 0}``.
    """

    source: Any
    columns: Mapping[str, str] | None = None
    fill: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "fill"):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise SettingError(f"Earlier: {name} must be a dict, got {shown(given)}")


def open_source(source: Any, wanted: Collection[str]) -> Sheet:
    """Its cells. A CSV file's header is the row that has the most of the names ``wanted``."""
    where = "earlier"
    if isinstance(source, str | os.PathLike):
        path, where = Path(source).expanduser(), str(source)
        if not (path / frames.FILE).is_file():
            return read_csv(_csv_in(path) if path.is_dir() else path, wanted)
        source = all_known(path)
    elif isinstance(source, OptimizeResult):
        source = _table_of(source)
    if not (isinstance(source, Mapping) or hasattr(source, "columns")):
        raise SettingError(
            "earlier must be a table, a CSV file's path, a result, a run's folder or an Earlier; "
            f"got {shown(source)}"
        )
    names = list(source.keys())
    if not all(
        isinstance(source[name], list | tuple) or np.ndim(source[name]) == 1 for name in names
    ):
        raise SettingError("earlier: each column must be a list, and have a name of its own")
    lengths = {len(source[name]) for name in names}
    if len(lengths) > 1:
        raise SettingError("earlier: the columns differ in length")
    if (length := max(lengths, default=0)) > MAX_ROWS:
        raise SettingError(f"{where} has {length:,} rows, and the limit is {MAX_ROWS:,}")
    columns = [list(source[name]) for name in names]
    return Sheet(where, list(map(str, names)), columns, [f"row {row}" for row in range(length)])


def _csv_in(folder: Path) -> Path:
    if not (folder / "evaluations.csv").is_file():
        raise SettingError(
            f"{folder} has neither {frames.FILE} nor evaluations.csv; name a run's checkpoint "
            "folder, or its output folder if it had record=True"
        )
    return folder / "evaluations.csv"


def _table_of(result: OptimizeResult) -> Any:
    """What it recorded, and else its front or its best point."""
    if result.get("evaluations") is not None:
        return result.evaluations
    if "front" in result:
        return result.front
    if "x" not in result or "fun" not in result:
        raise SettingError("earlier: the result has no x and fun")
    is_named = isinstance(result.x, Mapping)
    point = result.x if is_named else {f"x{d}": each for d, each in enumerate(result.x)}
    row = {**point, "fun": result.fun, **result.get("outputs", {}), "status": "ok"}
    return {name: [cell] for name, cell in row.items()}
