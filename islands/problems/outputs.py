"""An objective that returns its outputs by name: which is optimised, and what is required."""

import dataclasses
import functools
import itertools
import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, choice, flag, real, shown, suggestion, whole
from islands.problems.calls import ObjectiveError, real_array

#: By name: an array of floats, or of objects, in which None marks a row that lacks the output.
Columns = dict[str, NDArray[Any]]
#: By name: the (low, high) of an output. A side that is None is open.
Requirements = dict[str, tuple[float | None, float | None]]

#: The table of evaluations has columns of these names, whatever the problem.
RESERVED = re.compile(r"fun|status|island|seconds|g\d+")
#: It has this one too, unless a variable has the name.
ID = "id"
#: The names of the columns that are ours, and that the user never sees, start with this.
HIDDEN = "\0"
#: A longer text is not a cell of the table.
LONGEST_TEXT = 200
MAX_OBJECTIVES = 10


def parse_objectives(given: Any, maximize: Any) -> tuple[Any, Any]:
    """``objectives=`` and ``maximize=`` in their plainest forms.

    For one objective those are its name or None, and a truth value. For several they are their
    names or their number, and a list.
    """
    is_count = isinstance(given, numbers.Integral) and not isinstance(given, bool)
    names = list(given) if isinstance(given, Mapping | list | tuple) else [given]
    if is_count:
        names = [None] * whole("objectives", given, 1, MAX_OBJECTIVES)
    elif given is not None and not (names and all(isinstance(n, str) and n for n in names)):
        raise SettingError(f"objectives must name outputs, or be their number; got {shown(given)}")
    elif len(set(names)) < len(names) or len(names) > MAX_OBJECTIVES:
        raise SettingError(
            f"objectives must be up to {MAX_OBJECTIVES} different names, got {shown(given)}"
        )
    is_listed = isinstance(maximize, list | tuple | np.ndarray)
    flags = [
        flag("maximize", each) for each in (maximize if is_listed else [maximize] * len(names))
    ]
    if len(flags) != len(names):
        raise SettingError(f"maximize has {len(flags)} values, for {len(names)} objective(s)")
    for n, name in enumerate(names if isinstance(given, Mapping) else ()):
        is_maximised = choice(f"objectives[{name!r}]", given[name], ("min", "max")) == "max"
        if flags[n] and not is_maximised:
            raise SettingError(f"maximize=True contradicts objectives={{{name!r}: 'min'}}")
        flags[n] = is_maximised
    if len(names) == 1:
        return names[0], flags[0]
    return len(names) if is_count else names, flags


def parse_reference(given: Any, objectives: Any) -> list[float]:
    """``reference=`` in the order of the parsed ``objectives``."""
    if not isinstance(objectives, int | list):
        raise SettingError("reference is for several objectives; give them as objectives=")
    names = objectives if isinstance(objectives, list) else [f"f{n}" for n in range(objectives)]
    values = (
        [given[n] for n in names]
        if isinstance(given, Mapping) and set(given) == set(names)
        else given
    )
    if not isinstance(values, list | tuple | np.ndarray) or len(values) != len(names):
        raise SettingError(
            f"reference must have a value for each of {shown(names)}, got {shown(given)}"
        )
    return [real("a value of reference", value) for value in values]


def parse_requirements(given: Any) -> Requirements:
    """Read ``require=``."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise SettingError(
            f"require must be a dict such as {{'gain': (70, None)}}, got {shown(given)}"
        )
    return {name: _limits(f"require[{name!r}]", given[name]) for name in sorted(given)}


def _limits(what: str, pair: Any) -> tuple[float | None, float | None]:
    pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise SettingError(
            f"{what} must be (low, high), with None for an open side; got {shown(pair)}"
        )
    low, high = (
        None if side is None or side == open_side else real(f"a side of {what}", side)
        for side, open_side in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low is None and high is None:
        raise SettingError(f"{what} has no limit on either side")
    if low is not None and high is not None and low > high:
        raise SettingError(f"{what} is ({low:g}, {high:g}): low is above high")
    return low, high


@dataclass(frozen=True)
class Outputs:
    """An equality may be missed by the share ``tolerance`` of its value, or by that if it is 0."""

    objectives: tuple[str, ...]
    required: Requirements
    tolerance: float
    variables: Collection[str]  # their names, which no output may have
    _passed: set[str] = field(default_factory=set, compare=False)  # names that clash with none

    def __post_init__(self) -> None:
        for name in self.needed:
            if clash := self._clash(name):
                raise SettingError(clash)

    @functools.cached_property
    def needed(self) -> list[str]:
        """The outputs that every evaluation must have, as numbers."""
        return list(dict.fromkeys([*self.objectives, *self.required]))

    def read(self, returned: Any) -> dict[str, Any]:
        """A copy of one point's outputs, as plain data."""
        outputs = {
            name: float(each) if isinstance(each, float) else _plain(each)
            for name, each in self._checked(returned).items()
        }
        for name in self.needed:
            if type(outputs[name]) is not float:
                outputs[name] = _number(name, outputs[name])
        return outputs

    def read_batch(self, returned: Any, count: int) -> Columns:
        """The outputs of ``count`` points, from columns by name or from a mapping for each."""
        if isinstance(returned, list) and len(returned) == count:
            return columns_of(list(map(self.read, returned)))
        given, needed = self._checked(returned), self.needed
        return {name: _batch_column(name, given[name], count, name in needed) for name in given}

    def values(self, outputs: Columns, names: Collection[str], count: int) -> NDArray[np.float64]:
        """Some of the needed outputs, as (points, names). One that is missing is NaN."""
        table = np.full((count, len(names)), np.nan)
        for index, name in enumerate(names):
            table[:, index] = outputs.get(name, np.nan)
        return table

    def misses(self, outputs: Columns, count: int) -> NDArray[np.float64]:
        """How far each point is from meeting each requirement, in the output's own unit."""
        values, (low, high) = self.values(outputs, self.required, count), self._sides
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.fmax(np.fmax(low - values, values - high), 0.0)
        slack = np.where(low == high, self.tolerance * self._sizes, 0.0)
        return np.where(np.isnan(values), np.inf, np.where(beyond > slack, beyond, 0.0))

    def as_constraints(self, outputs: Columns, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """The requirements as numbers that are to be at most 0, and the equalities' within ±1."""
        values, (low, high) = self.values(outputs, self.required, count), self._sides
        with np.errstate(invalid="ignore", over="ignore"):
            below, above = low - values, values - high
            equalities = (above / (self.tolerance * self._sizes))[:, low == high]
        limits = [
            below[:, np.isfinite(low) & (low < high)],
            above[:, np.isfinite(high) & (low < high)],
        ]
        return np.hstack(limits), equalities

    def violation(self, outputs: Columns, count: int) -> NDArray[np.float64]:
        """Each point's misses together. Each counts as a share of its limit, whatever the unit."""
        with np.errstate(over="ignore"):
            return np.asarray((self.misses(outputs, count) / self._sizes).sum(axis=1))

    def shortfalls(self, outputs: dict[str, Any]) -> list[str]:
        """A phrase for each requirement that one point's ``outputs`` miss."""
        phrases = []
        misses = self.misses(columns_of([outputs]), 1)[0].tolist()
        for (name, (low, high)), miss in zip(self.required.items(), misses, strict=True):
            value = outputs.get(name, math.nan)
            if math.isnan(value):
                phrases.append(f"{name} has no value")
            elif miss:
                side, limit = ("below", low) if low is not None and value < low else ("above", high)
                phrases.append(f"{name} is {value:g}, which is {miss:g} {side} {limit:g}")
        return phrases

    @functools.cached_property
    def _sides(self) -> NDArray[np.float64]:
        sides = np.array(list(self.required.values()), np.float64).reshape(-1, 2)
        return np.where(np.isnan(sides), [-np.inf, np.inf], sides).T

    @functools.cached_property
    def _sizes(self) -> NDArray[np.float64]:
        sizes = np.nan_to_num(np.abs(self._sides), posinf=0.0).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def _checked(self, returned: Any) -> dict[str, Any]:
        outputs = as_mapping(returned)
        if outputs is None:
            raise ObjectiveError(
                f"with objectives={self.objectives[0]!r} the objective must return a dict of "
                f"outputs, but returned {shown(returned)}"
            )
        for name in () if self._passed.issuperset(outputs) else outputs:
            if clash := self._clash(name):
                raise ObjectiveError(clash)
            self._passed.add(name)
        for name in self.needed:
            if name not in outputs:
                raise ObjectiveError(
                    f"{'objectives' if name in self.objectives else 'require'} names the output "
                    f"{name!r}{suggestion(name, outputs)}, but the objective returned only "
                    f"{shown(list(outputs))}. Return NaN for an output that has no value"
                )
        return outputs

    def _clash(self, name: Any) -> str | None:
        if not isinstance(name, str) or not name:
            return f"an output's name must be text, got {shown(name)}"
        if name in self.variables or RESERVED.fullmatch(name) or name == ID:
            owner = "a variable" if name in self.variables else "a column of the evaluations' table"
            return f"the output {name!r} has the name of {owner}; rename the output"
        return None


def as_mapping(returned: Any) -> dict[Any, Any] | None:
    """A mapping, a pandas row or table, a named tuple or a dataclass as a dict; else None."""
    if type(returned) is dict:
        return returned
    if hasattr(returned, "keys"):
        return dict(returned)
    if hasattr(returned, "_asdict"):
        return dict(returned._asdict())
    if dataclasses.is_dataclass(returned):
        return {each.name: getattr(returned, each.name) for each in dataclasses.fields(returned)}
    return None


def _plain(value: Any) -> Any:
    """A copy that a journal can store. None is a missing number, and an object is its text."""
    if value is None:
        return math.nan
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, numbers.Number) or hasattr(value, "__array__"):
        array = np.array(value)
        if array.dtype.kind in "biuf" and (hasattr(value, "mask") or not array.ndim):
            reals = real_array(value) if hasattr(value, "mask") else array
            return reals if array.ndim else reals.item()  # type: ignore[union-attr]
        if array.dtype.kind in "biufc":
            return array
        if array.ndim:
            return _plain(array.tolist())
    return float(value) if hasattr(value, "__float__") else str(value)


def _number(name: str, value: Any) -> float:
    reals = None if isinstance(value, str) else real_array(value)
    if reals is None or reals.size != 1:
        raise ObjectiveError(f"the output {name!r} must be one real number, got {shown(value)}")
    return float(reals.item())


def _batch_column(name: str, given: Any, count: int, is_needed: bool) -> NDArray[Any]:
    reals = real_array(given)
    is_column = reals is not None and reals.shape in ((count,), (count, 1))
    if is_column and (is_needed or np.asarray(given).dtype.kind == "f"):
        return reals.reshape(count)  # type: ignore[union-attr]
    cells = _plain(given)
    if not (is_needed or isinstance(cells, list | np.ndarray)):  # it holds for the whole batch
        return column_of([cells] * count)
    if np.shape(cells[:1] if isinstance(cells, list) else cells) == () or len(cells) != count:
        raise ObjectiveError(
            f"with batch=True the output {name!r} must have a value for each of {count} points, "
            f"got {shown(given)}"
        )
    return column_of([_number(name, cell) if is_needed else _plain(cell) for cell in cells])


def is_cell(value: Any) -> bool:
    """Whether an output belongs in the table: it is a number, or a short text."""
    return isinstance(value, int | float) or (isinstance(value, str) and len(value) <= LONGEST_TEXT)


def column_of(cells: Sequence[Any]) -> NDArray[Any]:
    """An array of floats if all are that, and else of the objects themselves."""
    is_real = {float}.issuperset(map(type, cells))
    return np.fromiter(cells, np.float64 if is_real else object, len(cells))


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Outputs by row, as columns."""
    names = dict.fromkeys(itertools.chain.from_iterable(rows))
    return {name: column_of([row.get(name) for row in rows]) for name in names}


def joined_columns(parts: Sequence[Columns], lengths: Sequence[int]) -> Columns:
    """The columns of parts that have so many rows, end to end."""
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(length, None)
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }
