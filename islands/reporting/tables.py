"""Tables, for the terminal and for spreadsheets."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich import box
from rich.table import Table
from rich.text import Text

Row = Mapping[str, Any]

_LONGEST_CELL = 120
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky and not _NUMBER.fullmatch(value) else value


def to_csv(rows: Sequence[Row]) -> bytes:
    """The rows in full precision."""
    text, columns = io.StringIO(), _columns(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode()


def columns_to_csv(columns: Mapping[str, NDArray[Any]], variables: Collection[str] = ()) -> bytes:
    """Columns of equal length, in full precision. NaN among ``variables`` is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    cells = [
        column.tolist() if column.dtype.kind in "biuf" else map(_inert, column.tolist())
        for column in columns.values()
    ]
    for n, name in enumerate(columns):
        if name in variables and columns[name].dtype.kind == "f" and np.isnan(columns[name]).any():
            cells[n] = [each if each == each else None for each in cells[n]]
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue().encode()


def cell(value: Any) -> str:
    """A value, rounded for reading."""
    if isinstance(value, float) and 1e4 <= abs(value) < 1e10:
        return f"{value:.0f}"
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def with_telling_digits(rows: Sequence[Row], names: Iterable[str]) -> list[Row]:
    """With the numbers of these columns as text, in as many digits as tell them apart."""
    rows = [dict(row) for row in rows]
    for name in names:
        numbers = {row[name] for row in rows if isinstance(row.get(name), float)}
        if len(set(map(cell, numbers))) < len(numbers):
            digits = next(
                d
                for d in range(5, 18)
                if len({f"{x:.{d}g}" for x in numbers}) == len(numbers) or d == 17
            )
            rows = [
                {**row, name: f"{row[name]:.{digits}g}"} if row.get(name) in numbers else row
                for row in rows
            ]
    return list(rows)


def _filled_columns(rows: Sequence[Row]) -> list[str]:
    return [name for name in _columns(rows) if any(cell(row.get(name)) for row in rows)]


def to_markdown(rows: Sequence[Row], longest: int) -> str:
    """As many of the rows as fit in ``longest`` characters. No text is read as markup."""

    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(map(_as_text, cells)) + " |\n"

    columns, ending = _filled_columns(rows), "\nThe other rows are in the artifact sweep.csv.\n"
    text = line(columns) + "|" + " --: |" * len(columns) + "\n"
    for row in rows:
        added = line(cell(row.get(name))[:_LONGEST_CELL] for name in columns)
        if len(text + added + ending) > longest:
            return text + ending
        text += added
    return text


def _as_text(text: str) -> str:
    """Character references are the one escape that every flavour of Markdown reads."""
    is_plain = _NUMBER.fullmatch(text) or re.fullmatch(r"[^\W_]+([_ .][^\W_]+)*", text)
    return text if is_plain else re.sub(r"[^\w ,.]|_", lambda sign: f"&#{ord(sign[0])};", text)


def to_terminal(rows: Sequence[Row]) -> Table:
    """The rows without their empty columns. No text is read as markup."""
    columns = _filled_columns(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in columns:
        table.add_column(
            Text(name), justify="left" if name == "error" else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(cell(row.get(name))) for name in columns))
    return table
