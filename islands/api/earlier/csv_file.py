"""The cells of a table, and reading them from a CSV file however it was saved."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from islands._checks import SettingError
from islands._text import read_text, without_fence

MAX_ROWS = 1_000_000
_MAX_BYTES = 2**28
_NO_VALUE = {"", "nan", "na", "<na>", "n/a", "#n/a", "null", "none"}
_TITLE_LINES = 100
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
_DECIMAL = {sign: re.compile(rf"[-+]?[\d.,]*\{sign}\d+([eE][-+]?\d+)?") for sign in ".,"}


class Sheet(NamedTuple):
    """Columns of cells, as the source ``where`` has them."""

    where: str
    names: list[str]
    columns: list[list[Any]]
    lines: list[str]  # how a message names each row
    decimal_signs: str = ""  # those that a file's cells have

    def find(self, name: str) -> list[Any] | None:
        """The column of that name, in whatever letter case; None if there is none."""
        found = [n for n, each in enumerate(self.names) if each.strip() == name]
        found = found or [n for n, each in enumerate(self.names) if folded(each) == folded(name)]
        if len(found) > 1:
            raise SettingError(f"{self.where} has more than one column {name!r}")
        return self.columns[found[0]] if found else None

    def refuse_thousands(self, cells: list[Any]) -> None:
        """Beside a decimal point, 1,234 may be a thousand or a decimal comma, and the reverse."""
        for sign in self.decimal_signs:
            other, name = (",", "points") if sign == "." else (".", "commas")
            grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{sign}\d+)?")
            for line, cell in zip(self.lines, cells, strict=True):
                if grouped.fullmatch(cell.strip()):
                    raise SettingError(
                        f"{self.where}, {line}: {cell.strip()!r} stands beside decimal {name}; "
                        "save the numbers without thousands separators"
                    )


def folded(name: str) -> str:
    """A name without what spreadsheets and people vary in it."""
    return unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold()


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return folded(str(cell)) in _NO_VALUE


def number_in(cell: Any) -> float | None:
    """NaN if the cell is missing, and None if it is something other than a number."""
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFKC", cell).strip().replace("\N{MINUS SIGN}", "-")
        cell = (cell.replace(" ", "") if _SPACED_THOUSANDS.fullmatch(cell) else cell).replace(
            ",", "."
        )
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan if is_missing(cell) else None


def read_csv(path: Path, wanted: Collection[str]) -> Sheet:
    """The header is the row that has the most of the names ``wanted``."""
    if path.is_file() and path.stat().st_size > _MAX_BYTES:
        raise SettingError(f"{path} is larger than the limit of {_MAX_BYTES >> 20} MiB")
    text, wanted = read_text(path), set(map(folded, wanted))
    if not text.strip():
        raise SettingError(f"{path} is empty")
    lines = without_fence(text.split("\n"))
    try:
        candidates = [
            (len(wanted & set(map(folded, cells))), len(cells) > 1, -number, len(cells), separator)
            for number, line in enumerate(lines[:_TITLE_LINES])
            for separator in ",;\t|"
            for cells in csv.reader([line], delimiter=separator, skipinitialspace=True)
        ]
        _, _, start, _, separator = max(candidates)
        body = io.StringIO("\n".join(lines[-start:]))
        reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
        header = next(reader, [])
        rows = {f"line {reader.line_num - start}": row for row in reader if "".join(row).strip()}
    except csv.Error as error:
        raise SettingError(f"{path} is not a CSV file: {error}") from None
    if len(rows) > MAX_ROWS:
        raise SettingError(f"{path} has {len(rows):,} rows, and the limit is {MAX_ROWS:,}")
    for line, row in rows.items():
        if "".join(row[len(header) :]).strip():
            raise SettingError(
                f"{path}, {line}: {len(row)} cells under {len(header)} columns; with decimal "
                "commas, the separator must be another sign"
            )
        row += [""] * (len(header) - len(row))
    columns = [[row[index] for row in rows.values()] for index in range(len(header))]
    used = [column for name, column in zip(header, columns, strict=True) if folded(name) in wanted]
    signs = [
        sign
        for sign, pattern in _DECIMAL.items()
        if any(pattern.fullmatch(cell.strip()) for column in used for cell in column)
    ]
    return Sheet(str(path), header, columns, list(rows), "".join(signs))
