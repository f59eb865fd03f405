"""The journal's file format: frames that can each be checked and read on their own.

A frame is the mark, the length and the CRC-32 of its body, and the body. A reader skips whatever
is not a whole frame, so a torn write costs only its own records, and a writer never has to go back.

The first byte of a body says what it is. A header is JSON with the format's version and the
variables' names. An entry has the counts of :data:`_ENTRY`, rows of :func:`row_type`, and a JSON
object with the errors of those rows that have one. All numbers are little-endian.
"""

import functools
import itertools
import json
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands.evaluation.records import Record, Status

FORMAT = 1
FILE = "journal.bin"

_MARK = b"\xf5isl"
_PREFIX = struct.Struct("<4sII")
# The kind, evaluations started, rows, variables, and components of the constraints.
_ENTRY = struct.Struct("<cqIII")
_HEADER_KIND, _ENTRY_KIND = b"H", b"E"
_MOST_BYTES = 2**26  # of an entry's rows, unless there is only one


@functools.lru_cache(maxsize=16)
def row_type(dim: int, components: int) -> np.dtype:
    """A record without its error. The fields are in the order of :class:`Record`."""
    return np.dtype(
        [
            *((name, "<i8") for name in ("island", "number", "season")),
            ("digest", "<u4"),
            ("point", "<f8", (dim,)),
            ("value", "<f8"),
            ("violation", "<f8"),
            ("constraints", "<f8", (components,)),
            ("status", "u1"),
            ("seconds", "<f8"),
        ]
    )


def header(description: dict[str, Any]) -> bytes:
    """The frame that a writer starts with."""
    return _frame(_HEADER_KIND + json.dumps({"format_version": FORMAT, **description}).encode())


def entries(records: Sequence[Record], started: int) -> bytes:
    """The frames for some records, and for a count of evaluations that were started."""
    frames: list[bytes] = []
    first = 0
    while first < len(records):
        frame, count = _entry(records, first, 0 if frames else started)
        frames.append(frame)
        first += count
    return b"".join(frames) or _frame(_ENTRY.pack(_ENTRY_KIND, started, 0, 0, 0))


def _entry(records: Sequence[Record], first: int, started: int) -> tuple[bytes, int]:
    """A frame with the records of one shape from ``first`` on, and their number."""
    dim, components = len(records[first].point), len(records[first].constraints)
    layout = _row_layout(dim, components)
    rows: list[bytes] = []
    errors = {}
    for record in records[first : first + max(1, _MOST_BYTES // layout.size)]:
        island, number, season, digest, point, value, violation, limits, *rest, error = record
        if len(limits) != components:
            break
        if error:
            errors[len(rows)] = error
        numbers = *point.tolist(), value, violation, *limits.tolist()
        rows.append(layout.pack(island, number, season, digest, *numbers, *rest))
    counts = _ENTRY.pack(_ENTRY_KIND, started, len(rows), dim, components)
    text = json.dumps(errors).encode() if errors else b""
    return _frame(b"".join([counts, *rows, text])), len(rows)


@functools.lru_cache(maxsize=16)
def _row_layout(dim: int, components: int) -> struct.Struct:
    """:func:`row_type` for ``struct``, which packs one row far quicker than NumPy does."""
    return struct.Struct(f"<3qI{dim + 2 + components}dBd")


@dataclass
class Contents:
    """All that a journal holds. A record that was written twice is there once."""

    description: dict[str, Any]
    started: int
    rows: NDArray[Any]  # by season, island and number; missing components are NaN
    errors: NDArray[np.object_]

    def records(self, chosen: NDArray[np.bool_]) -> list[Record]:
        """Some of the rows."""
        rows = self.rows[chosen]
        columns = [
            list(rows[name]) if rows[name].ndim > 1 else rows[name].tolist()
            for name in Record._fields[:-1]
        ]
        records = map(Record, *columns, self.errors[chosen])
        return [record._replace(status=Status(record.status)) for record in records]


def read(data: bytes, where: object) -> Contents:
    """The contents of the journal ``where``, from its bytes."""
    description: dict[str, Any] = {}
    started = count = 0
    blocks: list[tuple[tuple[int, int], memoryview]] = []
    errors: dict[int, str] = {}
    for body in _bodies(data):
        if body[:1] == _HEADER_KIND:
            description = json.loads(bytes(body[1:]))
            if description["format_version"] > FORMAT:
                raise SettingError(
                    f"the journal {where} has format {description['format_version']}, but this "
                    f"version of islands reads formats up to {FORMAT}; upgrade islands"
                )
            continue
        _, more, length, dim, components = _ENTRY.unpack_from(body)
        started += more
        if length:
            end = _ENTRY.size + length * row_type(dim, components).itemsize
            blocks.append(((dim, components), body[_ENTRY.size : end]))
            texts = json.loads(bytes(body[end:])) if len(body) > end else {}
            errors.update((count + int(row), text) for row, text in texts.items())
            count += length
    rows = _joined(blocks, count, len(description.get("variables", ())))
    texts = np.full(count, "", object)
    texts[list(errors)] = list(errors.values())
    order = _distinct_in_order(rows)
    return Contents(description, started, rows[order], texts[order])


def _frame(body: bytes) -> bytes:
    return _PREFIX.pack(_MARK, len(body), zlib.crc32(body)) + body


def _bodies(data: bytes) -> Iterator[memoryview]:
    view = memoryview(data)
    at = data.find(_MARK)
    while 0 <= at <= len(data) - _PREFIX.size:
        _, length, checksum = _PREFIX.unpack_from(data, at)
        body = view[at + _PREFIX.size : at + _PREFIX.size + length]
        is_whole = 0 < length == len(body) and zlib.crc32(body) == checksum
        if is_whole:
            yield body
        at = data.find(_MARK, at + (_PREFIX.size + length if is_whole else 1))


def _joined(blocks: list[tuple[tuple[int, int], memoryview]], count: int, dim: int) -> NDArray[Any]:
    widest = max((shape for shape, _ in blocks), default=(dim, 0))
    rows = np.zeros(count, row_type(*widest))
    rows["constraints"] = np.nan
    first = 0
    for shape, alike in itertools.groupby(blocks, lambda block: block[0]):
        part = np.frombuffer(b"".join(data for _, data in alike), row_type(*shape))
        own = rows[first : first + len(part)]
        own["constraints"][:, : shape[1]] = part["constraints"]
        for name in set(Record._fields) - {"constraints", "error"}:
            own[name] = part[name]
        first += len(part)
    return rows


def _distinct_in_order(rows: NDArray[Any]) -> NDArray[np.int64]:
    """The last row for each evaluation, by season, island and number."""
    order = np.lexsort((rows["digest"], rows["number"], rows["island"]))
    is_last = np.ones(len(rows), bool)
    ids = [rows[name][order] for name in ("island", "number", "digest")]
    is_last[:-1] = np.any([each[1:] != each[:-1] for each in ids], axis=0)
    kept = order[is_last]
    return kept[rows["season"][kept].argsort(kind="stable")]
