"""Tables, for the terminal and for spreadsheets."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray
from rich import box
from rich.table import Table
from rich.text import Text

Row = Mapping[str, Any]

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


def columns_to_csv(columns: Mapping[str, NDArray[Any]]) -> bytes:
    """Columns of equal length, in full precision."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    cells = [
        column.tolist() if column.dtype.kind in "biuf" else map(_inert, column.tolist())
        for column in columns.values()
    ]
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue().encode()


def cell(value: Any) -> str:
    """A value, rounded for reading."""
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def to_terminal(rows: Sequence[Row]) -> Table:
    """The rows without their empty columns. No text is read as markup."""
    columns = [name for name in _columns(rows) if any(cell(row.get(name)) for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in columns:
        table.add_column(
            Text(name), justify="left" if name == "error" else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(cell(row.get(name))) for name in columns))
    return table
