"""Turning a source's cells into points of this problem, with what the objective gave there."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown, suggestion
from islands.api.earlier.csv_file import Sheet, folded, is_missing, number_in
from islands.api.earlier.source import Earlier, open_source
from islands.checkpoint import identity
from islands.problems.dimensions import Choice
from islands.problems.objective import EarlierRows, Objective, Told
from islands.problems.outputs import ID, RESERVED, Columns, column_of, is_cell

# Optuna exports a study with these before its names, and with "value" for the objective.
_OPTUNA_PREFIXES = ("params_", "user_attrs_")


def read_earlier(given: Any, objective: Objective) -> EarlierRows:
    """The rows of ``given`` that are finished, have a value and lie in the search space."""
    earlier = given if isinstance(given, Earlier) else Earlier(given)
    variables, outcomes = objective.variables(), _outcome_names(objective)
    fill = dict(earlier.fill or {})
    for name in fill.keys() - variables.keys():
        raise SettingError(f"fill has {name!r}, which is no variable{suggestion(name, variables)}")
    needed = [*variables, *outcomes]
    renamed = _renamed(earlier, needed)
    prefixed = [prefix + name for name in needed for prefix in _OPTUNA_PREFIXES]
    sheet = open_source(earlier.source, [*needed, *renamed.values(), *prefixed, "value"])
    table = _Table(sheet, renamed, outcomes[0])
    table.leave_out_unfinished(outcomes[0])
    ranges = zip(*objective.ranges(), strict=True)
    space, numbers = objective.space, np.zeros((len(table.is_kept), len(variables)))
    for d, (name, variable, sides) in enumerate(
        zip(objective.names(), variables.values(), ranges, strict=True)
    ):
        is_active = space.active(numbers)[:, d] if space and space.is_conditional[d] else True
        numbers[:, d] = table.variable(name, variable, fill, sides, table.is_kept & is_active)
    numbers = space.settled(numbers) if space else numbers
    given_outcomes = np.column_stack(list(map(table.numbers, outcomes)))
    table.leave_out(~objective.contains(numbers), "lie outside the search space")
    kept = np.flatnonzero(
        table.is_kept & ~np.isnan(given_outcomes[:, : len(objective.signs)]).any(axis=1)
    )
    if not len(kept):
        raise SettingError(f"{sheet.where} has no row with a value that lies in the search space")
    numbers, given_outcomes = numbers[kept] + 0.0, given_outcomes[kept]
    outputs: Columns = {}
    if objective.outputs:
        outputs = dict(zip(objective.outputs.needed, given_outcomes.T.copy(), strict=False))
        outputs |= {name: each[kept] for name, each in table.other_outputs(needed).items()}
    limits = given_outcomes[:, len(outcomes) - objective.n_constraints :]
    values = (
        given_outcomes[:, : len(objective.signs)] if objective.has_several else given_outcomes[:, 0]
    )
    told = Told(values, limits, outputs)
    digest = identity.of_earlier(objective.coordinates(numbers), given_outcomes)
    distinct = _averaged(numbers, told, sheet.where, objective.is_noisy)
    return EarlierRows(numbers, told, *distinct, digest, is_trusted=not objective.is_noisy)


def _outcome_names(objective: Objective) -> list[str]:
    """The columns for what the objective gave, with its value first."""
    first = 0
    if objective.constraints and objective.n_constraints:
        first = objective.constraints.measure(objective.box.lower[None])[0].shape[1]
    limits = [f"g{first + number}" for number in range(objective.n_constraints)]
    return [*(objective.outputs.needed if objective.outputs else objective.columns), *limits]


def _renamed(earlier: Earlier, needed: list[str]) -> dict[str, str]:
    """The source's column for some of our names. ``columns`` may be written either way round."""
    pairs = [(str(a), str(b)) for a, b in (earlier.columns or {}).items()]
    ours = {*needed, "fun"}
    if not all(name in ours for _, name in pairs) and all(name in ours for name, _ in pairs):
        return dict(pairs)
    for theirs, name in pairs:
        if name not in ours:
            raise SettingError(
                f"columns takes {theirs!r} for {name!r}, which is none of {shown(needed)}"
                + suggestion(name, ours)
            )
    return {name: theirs for theirs, name in pairs}


class _Table:
    """A sheet's columns by our names, and which of its rows are still in use."""

    def __init__(self, sheet: Sheet, renamed: dict[str, str], value_name: str) -> None:
        self._sheet, self._renamed, self._value_name = sheet, renamed, value_name
        self._is_optunas = any(folded(name).startswith("params_") for name in sheet.names)
        self.is_kept = np.ones(len(sheet.lines), bool)
        for theirs in renamed.values():
            if sheet.find(theirs) is None:
                raise SettingError(self._lacks(theirs))

    def leave_out(self, rows: NDArray[np.bool_], because: str) -> None:
        """With a warning, if there are any."""
        if count := int((rows & self.is_kept).sum()):
            text = f"{self._sheet.where}: {count} of {len(rows)} rows {because}, and are left out"
            warnings.warn(text, stacklevel=7)
        self.is_kept &= ~rows

    def leave_out_unfinished(self, value_name: str) -> None:
        """Also a row of units under the header, and the rows of an objective that has changed."""
        sheet, values = self._sheet, self._cells(value_name)
        if self._is_optunas and (states := sheet.find("state")):
            is_complete = [folded(str(state)).endswith("complete") for state in states]
            self.leave_out(~np.array(is_complete), "are of trials that are not complete")
        elif statuses := sheet.find("status"):
            self.is_kept &= [str(status) != "stale" for status in statuses]
        first_row = [column[0] for column in sheet.columns if column]
        numbers = [number_in(cell) for cell in first_row]
        if values and len(values) > 1 and not any(n is not None and n == n for n in numbers):
            self.is_kept[0] = False

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column of numbers, in which one that is missing is NaN."""
        if (cells := self._cells(name)) is None:
            advice = f"; if one of them is that, say so with Earlier(columns={{...: {name!r}}})"
            raise SettingError(self._lacks(name) + advice)
        return self._numbers(name, cells)

    def variable(
        self,
        name: str,
        variable: Any,
        fill: dict[str, Any],
        sides: tuple[float, float],
        is_needed: NDArray[np.bool_],
    ) -> NDArray[np.float64]:
        """A variable's numbers. An empty cell of Optuna's is inactive, so any value will do."""
        cells, default = self._cells(name), math.nan
        if name in fill:
            number = (
                variable.index(fill[name])
                if isinstance(variable, Choice)
                else number_in(fill[name])
            )
            if number is None or not sides[0] <= number <= sides[1]:
                raise SettingError(f"fill has {shown(fill[name])} for {name!r}, outside its range")
            default = number
        elif self._is_optunas:
            default = min(max(0.0, sides[0]), sides[1])
        if cells is None and (name in fill or not is_needed.any()):
            return np.full(len(self.is_kept), default)
        if cells is None:
            advice = (
                f"; name its column with Earlier(columns={{...: {name!r}}}), or if the variable "
                f"is new, give the value that it had with Earlier(fill={{{name!r}: ...}})"
            )
            raise SettingError(self._lacks(name) + advice)
        is_choice = isinstance(variable, Choice)
        cells = [cell if needed else "" for cell, needed in zip(cells, is_needed, strict=True)]
        numbers = self._options(name, variable, cells) if is_choice else self._numbers(name, cells)
        numbers[np.isnan(numbers)] = default
        for row in np.flatnonzero(np.isnan(numbers) & self.is_kept & is_needed)[:1].tolist():
            where = f"{self._sheet.where}, {self._sheet.lines[row]}"
            raise SettingError(f"{where}: {name!r} has no value; Earlier(fill=) can give it one")
        return numbers

    def other_outputs(self, needed: list[str]) -> Columns:
        """Those of a table of ours, whose outputs stand between ``fun`` and ``status``."""
        names = self._sheet.names
        first = "fun" if "fun" in names else self._value_name
        if not {first, "status"} <= set(names):
            return {}
        between = range(names.index(first), names.index("status"))
        return {
            names[n]: column_of(list(map(_output_in, self._sheet.columns[n])))
            for n in between
            if names[n] not in needed and not RESERVED.fullmatch(names[n]) and names[n] != ID
        }

    def _cells(self, name: str) -> list[Any] | None:
        is_value = name == self._value_name
        candidates = [self._renamed.get(name), is_value and self._renamed.get("fun"), name]
        if self._is_optunas:
            candidates += [f"values_{name}", f"values_{name.removeprefix('f')}"]
            candidates += [prefix + name for prefix in _OPTUNA_PREFIXES] + ["value"] * is_value
        found = (self._sheet.find(each) for each in [*candidates, is_value and "fun"] if each)
        return next((cells for cells in found if cells is not None), None)

    def _numbers(self, name: str, cells: list[Any]) -> NDArray[np.float64]:
        self._sheet.refuse_thousands(cells)
        numbers = np.full(len(cells), np.nan)
        for row in np.flatnonzero(self.is_kept).tolist():
            if (number := number_in(cells[row])) is None:
                where = f"{self._sheet.where}, {self._sheet.lines[row]}"
                raise SettingError(f"{where}: {shown(cells[row])} is not a number of {name!r}")
            numbers[row] = number
        return numbers

    def _options(self, name: str, choice: Choice, cells: list[Any]) -> NDArray[np.float64]:
        numbers = np.array([choice.index_of_cell(cell) for cell in cells], np.float64)
        is_unknown = np.isnan(numbers) & ~np.array(list(map(is_missing, cells)), bool)
        unknown = sorted({str(cells[row]) for row in np.flatnonzero(is_unknown & self.is_kept)})
        self.leave_out(
            is_unknown, f"have {shown(unknown)[1:-1]}, which is not an option of {name!r}"
        )
        return numbers

    def _lacks(self, name: str) -> str:
        names = ", ".join(map(repr, self._sheet.names[:50]))
        return f"{self._sheet.where} has no column {name!r}; its columns are {names}"


def _output_in(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if not isinstance(cell, str):
        return cell if is_cell(cell) else None
    number = number_in(cell)
    return cell.removeprefix("'") if number is None else None if not cell else number


def _averaged(
    numbers: NDArray[Any], told: Told, where: str, is_noisy: bool
) -> tuple[NDArray[Any], Told]:
    """Each point once, with the means of its rows."""
    points, first, owners, counts = np.unique(
        numbers, axis=0, return_index=True, return_inverse=True, return_counts=True
    )

    def mean(column: NDArray[Any]) -> NDArray[Any]:
        if column.dtype.hasobject:
            return column[first]
        order = np.lexsort((column, owners.ravel()))  # so that the rows' order changes no bit
        ordered, starts = column[order], counts.cumsum() - counts
        is_constant = ordered[starts] == ordered[starts + counts - 1]
        return np.where(is_constant, ordered[starts], np.add.reduceat(ordered, starts) / counts)

    values = np.apply_along_axis(mean, 0, told.values)
    differs = (told.values != values[owners.ravel()]).reshape(len(numbers), -1).any(axis=1)
    if not is_noisy and (varied := len(set(owners.ravel()[differs]))):
        warnings.warn(
            f"{where}: {varied} point(s) have several rows with different values, whose mean is "
            "used; if the function is noisy, give noisy=True",
            stacklevel=7,
        )
    limits = np.array(list(map(mean, told.limits.T))).reshape(-1, len(points)).T
    return points, Told(values, limits, {name: mean(each) for name, each in told.outputs.items()})
