"""Points that are to be evaluated, and evaluations that have finished."""

import enum
import functools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.problems.outputs import HIDDEN, Columns, joined_columns

Points = NDArray[Any]
#: Chooses rows: a slice, their indices, or a truth value for each.
Selection = slice | NDArray[Any]
#: Identifies an evaluation: its island, and how many evaluations that had made before it.
Id = tuple[int, int]
#: The island of an evaluation that no search proposed.
NO_ISLAND = -1


class Status(enum.IntEnum):
    """How an evaluation ended. Journals store the numbers."""

    OK = 0
    INFEASIBLE = 1  # the constraints ruled the point out, so the objective was not called
    FAILED = 2  # the objective or a constraint raised an exception
    TIMEOUT = 3
    CRASHED = 4
    EARLIER = 5  # the user gave its value
    REPEATED = 6  # the same point was evaluated before; the table leaves such rows out
    STALE = 7  # the user gave its value, which is of a function that has changed since


_IS_FAILURE = np.isin(list(Status), [Status.FAILED, Status.TIMEOUT, Status.CRASHED])
_IS_CALL = _IS_FAILURE | np.equal(list(Status), Status.OK)


@dataclass(slots=True)
class Proposals:
    """Points in a search's own coordinates, each with its id. An island's are side by side."""

    islands: NDArray[np.int64]
    numbers: NDArray[np.int64]
    season: int  # grows as the run goes on, and so puts evaluations in order
    points: Points

    @classmethod
    def unasked(cls, points: Points, first: int = 0) -> "Proposals":
        """Points that are no part of the search."""
        return cls(np.full(len(points), NO_ISLAND), first + np.arange(len(points)), 0, points)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Selection) -> "Proposals":
        return Proposals(self.islands[rows], self.numbers[rows], self.season, self.points[rows])

    def __reduce__(self) -> tuple[Any, ...]:
        """NumPy's own way of pickling a small array takes longer than a cheap evaluation."""
        ids, points = (self.islands.tobytes(), self.numbers.tobytes()), self.points
        return _unpickled_proposals, (*ids, self.season, points.tobytes(), points.dtype.char)

    @property
    def first_id(self) -> Id:
        """That of the first point."""
        return self.islands.item(0), self.numbers.item(0)

    def ids(self) -> list[Id]:
        """Those of all points."""
        return list(zip(self.islands.tolist(), self.numbers.tolist(), strict=True))

    def by_island(self) -> list["Proposals"]:
        """Each island's own."""
        if self.islands[0] == self.islands[-1]:
            return [self]
        edges = (1 + np.flatnonzero(self.islands[1:] != self.islands[:-1])).tolist()
        return [self[a:b] for a, b in zip([0, *edges], [*edges, None], strict=True)]


def _unpickled_proposals(
    islands: bytes, numbers: bytes, season: int, points: bytes, dtype: str
) -> Proposals:
    ids = np.frombuffer(islands, np.int64), np.frombuffer(numbers, np.int64)
    return Proposals(*ids, season, np.frombuffer(points, dtype).reshape(len(ids[0]), -1))


def digests_of(points: Points) -> NDArray[np.uint32]:
    """A checksum of each proposed point."""
    rows = np.ascontiguousarray(points).view(f"V{points.shape[1] * points.itemsize}")
    return np.fromiter(map(zlib.crc32, rows.ravel().tolist()), np.uint32, len(rows))


@functools.lru_cache(maxsize=32)
def row_type(variables: int, objectives: int, constraints: int) -> np.dtype:
    """The columns that every evaluation has. Journals store these very bytes."""
    return np.dtype(
        [
            ("island", "<i8"),
            ("number", "<i8"),
            ("season", "<i8"),
            # Of the point as it was proposed. Its proposer has that point, and needs only to
            # know that a stored evaluation is of the same one.
            ("digest", "<u4"),
            ("point", "<f8", (variables,)),  # as evaluated: the variables' numbers
            ("objectives", "<f8", (objectives,)),  # in the user's signs
            ("violation", "<f8"),  # of all constraints together; NaN if one raised an exception
            ("constraints", "<f8", (constraints,)),
            ("status", "u1"),
            ("seconds", "<f8"),
        ]
    )


@dataclass(slots=True)
class Evaluations:
    """Any number of finished evaluations, as columns. ``done["status"]`` is one of them.

    A slice, indices or a mask give some of the rows.
    """

    rows: NDArray[Any]  # of `row_type`
    outputs: Columns = field(default_factory=dict)  # what the objective returned by name
    errors: Columns = field(default_factory=dict)  # if any row failed, the one column "reason"

    @classmethod
    def blank(
        cls, proposals: Proposals, points: Points, objectives: int = 1, constraints: int = 0
    ) -> "Evaluations":
        """Those of ``proposals`` at ``points``, with NaN for what is yet to be found."""
        rows = np.zeros(len(points), row_type(points.shape[1], objectives, constraints))
        rows["island"], rows["number"] = proposals.islands, proposals.numbers
        rows["season"], rows["point"] = proposals.season, points
        rows["objectives"] = rows["constraints"] = np.nan
        return cls(rows)

    @classmethod
    def join(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        """The rows of all ``parts``. What only some of them have is missing in the others."""
        if len(parts) == 1:
            return parts[0]
        widest = max((part.rows.dtype for part in parts), key=lambda each: each.itemsize)
        # NumPy would match the fields of each part in Python.
        data = np.concatenate([_as_bytes(_widened(part.rows, widest)) for part in parts])
        lengths = list(map(len, parts))
        outputs = joined_columns([part.outputs for part in parts], lengths)
        errors = joined_columns([part.errors for part in parts], lengths)
        return cls(data.view(widest), outputs, errors)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Any:
        if isinstance(chosen, str):
            return self.rows[chosen]
        outputs = {name: column[chosen] for name, column in self.outputs.items()}
        errors = {name: column[chosen] for name, column in self.errors.items()}
        if isinstance(chosen, np.ndarray):  # indexing would copy the rows field by field
            select = self.rows.compress if chosen.dtype == bool else self.rows.take
            return Evaluations(select(chosen), outputs, errors)
        return Evaluations(self.rows[chosen], outputs, errors)

    def __reduce__(self) -> tuple[Any, ...]:
        """As plain bytes, like :class:`Proposals`."""
        return _unpickled, (self.rows.tobytes(), self.widths, self.outputs, self.errors)

    @property
    def widths(self) -> tuple[int, int, int]:
        """The arguments of :func:`row_type`."""
        kind = self.rows.dtype
        return kind["point"].shape[0], kind["objectives"].shape[0], kind["constraints"].shape[0]

    def ids(self) -> list[Id]:
        """Those of all rows."""
        return list(zip(self["island"].tolist(), self["number"].tolist(), strict=True))

    def reached_objective(self) -> NDArray[np.bool_]:
        """The rows for which the objective was called."""
        return np.asarray(_IS_CALL[self["status"]] & ~np.isnan(self["violation"]))

    def failed(self) -> NDArray[np.bool_]:
        """The rows that have a :meth:`reason` in place of values."""
        return np.asarray(_IS_FAILURE[self["status"]])

    def reason(self, row: int) -> str:
        """Why a row failed."""
        return str(self.errors["reason"][row])

    def fail(self, row: int, reason: str, status: Status = Status.FAILED) -> None:
        """Mark a row as failed."""
        self.rows["status"][row] = status
        self.errors.setdefault("reason", np.full(len(self), None))[row] = reason

    def outputs_at(self, row: int) -> dict[str, Any]:
        """What the objective returned there, by name."""
        cells = {name: column[row : row + 1].tolist()[0] for name, column in self.outputs.items()}
        return {
            name: cell for name, cell in cells.items() if cell is not None and name[0] != HIDDEN
        }


def _unpickled(
    data: bytes, widths: tuple[int, int, int], outputs: Columns, errors: Columns
) -> Evaluations:
    return Evaluations(np.frombuffer(data, row_type(*widths)), outputs, errors)


def _as_bytes(rows: NDArray[Any]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(rows).view(np.uint8)


def _widened(rows: NDArray[Any], wider: np.dtype) -> NDArray[Any]:
    """A constraint that raises an exception does not show how many components it has."""
    if rows.dtype.itemsize == wider.itemsize:
        return rows
    widened = np.zeros(len(rows), wider)
    widened["constraints"] = np.nan
    for name in set(wider.names or ()) - {"constraints"}:
        widened[name] = rows[name]
    widened["constraints"][:, : rows["constraints"].shape[1]] = rows["constraints"]
    return widened
