"""The journal's file format: frames that can each be checked and read on their own.

A frame is the mark, the length and the CRC-32 of its body, and the body. A reader skips whatever
is not a whole frame, so a torn write costs only its own rows, and a writer never has to go back.

The first byte of a body says what it is. A header is JSON with the format's version and the
variables. An entry has the counts of :data:`_ENTRY`, rows of ``row_type``, and JSON with their
outputs and errors, if they have any. All numbers are little-endian. Entries stand in the order in
which their evaluations finished.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands.checkpoint import plain_data
from islands.evaluation.evaluations import Evaluations, row_type
from islands.problems.outputs import column_of
from islands.problems.space import Space

FORMAT = 2
FILE = "journal.bin"

_MARK = b"\xf5isl"
_PREFIX = struct.Struct("<4sII")
# The kind, evaluations started, rows, variables, objectives, and components of the constraints.
_ENTRY = struct.Struct("<cqIIII")
_ENTRY_OF_FORMAT_1 = struct.Struct("<cqIII")  # without the objectives
_HEADER_KIND, _ENTRY_KIND, _ENTRY_KIND_OF_FORMAT_1 = b"H", b"R", b"E"
_MOST_BYTES = 2**26  # of an entry's rows, unless there is only one


def header(description: dict[str, Any]) -> bytes:
    """The frame that a writer starts with."""
    return _frame(_HEADER_KIND + json.dumps({"format_version": FORMAT, **description}).encode())


def entries(done: Evaluations | None, started: int = 0) -> bytes:
    """The frames for some evaluations, and for a count of those that were started."""
    if not done:
        return _frame(_ENTRY.pack(_ENTRY_KIND, started, 0, 0, 0, 0))
    if len(done) > 1 and done.rows.nbytes > _MOST_BYTES:
        return entries(done[: len(done) // 2], started) + entries(done[len(done) // 2 :])
    text = b""
    if done.outputs or done.errors:
        groups = done.outputs, done.errors
        listed = [{name: column.tolist() for name, column in each.items()} for each in groups]
        text = plain_data.dumps(listed).encode()
    counts = _ENTRY.pack(_ENTRY_KIND, started, len(done), *done.widths)
    return _frame(b"".join([counts, done.rows.tobytes(), text]))


class Reader:
    """The journal ``where``, from its bytes. Iterating gives each entry's evaluations.

    ``description`` and ``started`` are those of all frames that have been passed.
    """

    def __init__(self, data: bytes, where: object = None) -> None:
        self._data, self._where = data, where
        self.description: dict[str, Any] = {}
        self.started = 0

    def __iter__(self) -> Iterator[Evaluations]:
        self.started = 0
        for body in _bodies(self._data):
            if body[:1] == _HEADER_KIND:
                self._read_header(body)
                continue
            is_old = body[:1] == _ENTRY_KIND_OF_FORMAT_1
            started, done = _entry_of_format_1(body, self._space) if is_old else _entry(body)
            self.started += started
            if done:
                yield done

    def joined(self) -> Evaluations | None:
        """All its evaluations."""
        parts = list(self)
        return Evaluations.join(parts) if parts else None

    _space: Space | None = None

    def _read_header(self, body: memoryview) -> None:
        start = self.description.get("start")  # only the first header has it
        self.description = {"start": start} | json.loads(bytes(body[1:]))
        if (version := self.description["format_version"]) > FORMAT:
            raise SettingError(
                f"the journal {self._where} has format {version}, but this version of islands "
                f"reads formats up to {FORMAT}; upgrade islands"
            )
        space = self.description.get("space")
        self._space = space and Space.from_description(space)


def _entry(body: memoryview) -> tuple[int, Evaluations | None]:
    _, started, count, *widths = _ENTRY.unpack_from(body)
    if not count:
        return started, None
    rows = np.frombuffer(body, row_type(*widths), count, _ENTRY.size)
    text = bytes(body[_ENTRY.size + rows.nbytes :])
    groups = plain_data.loads(text) if text else ()
    columns = ({name: column_of(cells) for name, cells in each.items()} for each in groups)
    return started, Evaluations(rows, *columns)


def _entry_of_format_1(body: memoryview, space: Space | None) -> tuple[int, Evaluations | None]:
    """It has one objective, coordinates in place of numbers, and its errors by row."""
    _, started, count, dim, constraints = _ENTRY_OF_FORMAT_1.unpack_from(body)
    if not count:
        return started, None
    old = np.frombuffer(body, row_type(dim, 1, constraints), count, _ENTRY_OF_FORMAT_1.size)
    points = space.numbers(old["point"]) if space else old["point"]
    done = Evaluations(np.empty(count, row_type(points.shape[1], 1, constraints)))
    for name in old.dtype.names or ():
        done[name][:] = points if name == "point" else old[name]
    text = bytes(body[_ENTRY_OF_FORMAT_1.size + old.nbytes :])
    for row, reason in json.loads(text or "{}").items():
        done.fail(int(row), reason, old["status"][int(row)])
    return started, done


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
