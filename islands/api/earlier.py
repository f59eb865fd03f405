"""Earlier evaluations, from a table or from a CSV file however it was saved."""

import csv
import io
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands._text import read_text, without_fence
from islands.problems.dimensions import Choice
from islands.problems.objective import EarlierRows, Objective, Told

MAX_ROWS = 1_000_000
_MAX_BYTES = 2**28
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_TITLE_LINES = 100
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")


def read_earlier(given: Any, objective: Objective) -> EarlierRows:
    """The rows of ``given`` that have a value and lie in the search space."""
    variables = objective.variables()
    outputs = objective.outputs.needed if objective.outputs else []
    needed = [*variables, *(outputs or ["fun"])]
    first = (
        len(objective.constraints.measure(objective.box.lower[None])[0][0])
        if (objective.constraints and objective.n_constraints)
        else 0
    )
    needed += [f"g{first + number}" for number in range(objective.n_constraints)]
    if isinstance(given, str | os.PathLike):
        where = str(given)
        columns, lines = _read_csv(Path(given).expanduser(), needed)
    elif isinstance(given, Mapping) or hasattr(given, "columns"):
        where, names = "earlier", list(given.keys())
        places = _places(list(map(str, names)), needed, where)
        columns = [list(given[names[place]]) for place in places]
        lines = [f"row {row}" for row in range(len(columns[0]))]
        if len(set(map(len, columns))) > 1:
            raise SettingError("earlier: the columns differ in length")
    else:
        raise SettingError(f"earlier must be a table or a CSV file's path, got {shown(given)}")
    if len(lines) > MAX_ROWS:
        raise SettingError(f"{where} has {len(lines):,} rows, and the limit is {MAX_ROWS:,}")
    table = np.empty((len(lines), len(needed)))
    for d, (name, column) in enumerate(zip(needed, columns, strict=True)):
        for row, cell in enumerate(column):
            number = _number(cell, variables.get(name))
            if number is None or (name in variables and math.isnan(number)):
                kind = "an option" if isinstance(variables.get(name), Choice) else "a number"
                raise SettingError(
                    f"{where}, {lines[row]}: {shown(cell)} is not {kind} of {name!r}"
                )
            table[row, d] = number
    return _usable(table[:, : len(variables)], table[:, len(variables) :], objective, where)


def _usable(
    numbers: NDArray[Any], outcomes: NDArray[Any], objective: Objective, where: str
) -> EarlierRows:
    is_inside = objective.contains(numbers)
    if not is_inside.all():
        warnings.warn(
            f"{where}: {(~is_inside).sum()} of {len(numbers)} rows lie outside the search space, "
            "and are left out",
            stacklevel=5,
        )
    kept = is_inside & ~np.isnan(outcomes[:, 0])
    if not kept.any():
        raise SettingError(f"{where} has no row with a value that lies in the search space")
    names, outcomes = objective.outputs.needed if objective.outputs else [], outcomes[kept]
    outputs = dict(zip(names, outcomes.T.copy(), strict=False))
    told = Told(outcomes[:, 0], outcomes[:, len(names) or 1 :], outputs)
    return EarlierRows(objective.coordinates(numbers[kept]), told)


def _number(cell: Any, variable: Any) -> float | None:
    if isinstance(variable, Choice):
        return variable.index(cell)
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
        cell = cell.replace(" ", "") if _SPACED_THOUSANDS.fullmatch(cell) else cell
        cell = math.nan if cell.casefold() in _NO_VALUE else cell.replace(",", ".")
    try:
        return math.nan if cell is None else float(cell)
    except (TypeError, ValueError):
        return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold()


def _places(header: list[str], needed: list[str], where: str) -> list[int]:
    places = []
    for name in needed:
        found = [n for n, each in enumerate(header) if each.strip() == name]
        found = found or [n for n, each in enumerate(header) if _folded(each) == _folded(name)]
        if len(found) != 1:
            problem = "has more than one column" if found else "has no column"
            raise SettingError(f"{where} {problem} {name!r}; its columns are {shown(header)}")
        places += found
    return places


def _read_csv(path: Path, needed: list[str]) -> tuple[list[list[str]], list[str]]:
    """The ``needed`` columns, and each row's line. The header is the row that names the most."""
    if path.is_file() and path.stat().st_size > _MAX_BYTES:
        raise SettingError(f"{path} is larger than the limit of {_MAX_BYTES >> 20} MiB")
    text, wanted = read_text(path), set(map(_folded, needed))
    if not text.strip():
        raise SettingError(f"{path} is empty")
    lines = without_fence(text.split("\n"))
    try:
        candidates = [
            (len(wanted & set(map(_folded, cells))), -number, len(cells), separator)
            for number, line in enumerate(lines[:_TITLE_LINES])
            for separator in ",;\t|"
            for cells in csv.reader([line], delimiter=separator, skipinitialspace=True)
        ]
        _, start, _, separator = max(candidates)
        body = io.StringIO("\n".join(lines[-start:]))
        reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
        header = next(reader, [])
        places = _places(header, needed, str(path))
        rows = {f"line {reader.line_num - start}": row for row in reader if "".join(row).strip()}
    except csv.Error as error:
        raise SettingError(f"{path} is not a CSV file: {error}") from None
    for line, row in rows.items():
        if "".join(row[len(header) :]).strip():
            raise SettingError(
                f"{path}, {line}: {len(row)} cells under {len(header)} columns; with decimal "
                "commas, the separator must be another sign"
            )
        row += [""] * (len(header) - len(row))
    columns = [[row[place] for row in rows.values()] for place in places]
    _refuse_thousands(path, columns, list(rows))
    return columns, list(rows)


def _refuse_thousands(path: Path, columns: list[list[str]], lines: list[str]) -> None:
    """Beside a decimal point, 1,234 may be a thousand or a decimal comma, and the reverse."""
    cells = [(n, cell.strip()) for column in columns for n, cell in zip(lines, column, strict=True)]
    for decimal, other, name in ((r"\.", ",", "points"), (",", r"\.", "commas")):
        has_decimals = re.compile(rf"[-+]?[\d{other}]*{decimal}\d+([eE][-+]?\d+)?").fullmatch
        is_grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}({other}\d{{3}})+({decimal}\d+)?").fullmatch
        if any(has_decimals(cell) for _, cell in cells):
            for line, cell in cells:
                if is_grouped(cell):
                    raise SettingError(
                        f"{path}, {line}: {cell!r} stands beside decimal {name}; save the "
                        "numbers without thousands separators"
                    )
