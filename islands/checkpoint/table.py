"""A journal's evaluations as the table that users see."""

import contextlib
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.checkpoint import frames
from islands.checkpoint.contents import Contents
from islands.checkpoint.journal_file import read_file
from islands.evaluation.evaluations import Evaluations, Status, row_type
from islands.problems.current import id_of
from islands.problems.objective import Objective
from islands.problems.outputs import HIDDEN, ID, column_of, is_cell
from islands.problems.space import Space

#: Columns of equal length, by name.
Table = dict[str, NDArray[Any]]

_LAST = "status", "island", "seconds", ID
_STATUS_NAMES = np.array([status.name.lower() for status in Status])


def description_of(objective: Objective) -> dict[str, Any]:
    """What a reader of a journal needs, to turn its evaluations into a table."""
    description: dict[str, Any] = {"variables": list(objective.variables())}
    if objective.space:
        description["space"] = objective.space.description()
    return description | {"objectives": objective.columns, "signs": objective.signs}


def table_of(contents: Contents, description: dict[str, Any], most: float = np.inf) -> Table:
    """The first ``most`` evaluations. ``description`` is the journal's."""
    length = int(min(most, len(contents)))
    space = description.get("space") and Space.from_description(description["space"])
    names = list(space.variables) if space else description.get("variables", [])
    goals = description.get("objectives", ["fun"])
    nothing = Evaluations(np.empty(0, row_type(len(names), len(goals), 0)))
    table: Table = {}
    for ranks, part in contents.ranked(most) if length else [(np.empty(0, int), nothing)]:
        for name, column in _columns(part, space, goals).items():
            if name not in table:
                table[name] = np.empty(length, column.dtype)
                if column.dtype.kind == "f" and name not in names:  # some parts may lack it
                    table[name].fill(np.nan)
            if column.dtype.hasobject and not table[name].dtype.hasobject:
                table[name] = table[name].astype(object)
            table[name][ranks] = column
    last = {name: table.pop(name) for name in _LAST if name not in names}
    for name in [name for name in table if name not in names and table[name].dtype.hasobject]:
        if (typed := _typed(table[name].tolist())) is None:
            del table[name]
        else:
            table[name] = typed
    return table | last


def _columns(done: Evaluations, space: Space | None, goals: list[str]) -> Table:
    points, objectives = done["point"], done["objectives"].T
    unnamed = {} if space else {f"x{d}": column for d, column in enumerate(points.T)}
    return {
        **(space.columns(points) if space else unnamed),
        **dict(zip(goals, objectives, strict=True)),
        **{f"g{number}": column for number, column in enumerate(done["constraints"].T)},
        **{
            name: column
            for name, column in done.outputs.items()
            if name[0] != HIDDEN and name not in goals
        },
        "status": _STATUS_NAMES[done["status"]],
        "island": done["island"],
        "seconds": done["seconds"],
        **({} if space and ID in space.names else {ID: id_of(done["island"], done["number"])}),
    }


def _typed(outputs: list[Any]) -> NDArray[Any] | None:
    """A column of numbers, with NaN where one is missing, or of texts; None if it has neither."""
    cells = [each if is_cell(each) and each == each else None for each in outputs]
    kinds = set(map(type, cells))
    if str in kinds:
        return column_of(["" if cell is None else cell for cell in cells])
    if kinds == {type(None)} and not all(each is None or is_cell(each) for each in outputs):
        return None
    return np.array(cells, None if kinds in ({bool}, {int}) else np.float64)


def read_evaluations(folder: str | os.PathLike[str]) -> Table:
    """The evaluations in a checkpoint folder, as ``result.evaluations`` has them.

    The run may still be going on. Without ``record=True`` the folder holds only evaluations that
    were slow, and a warning says if others are missing.

    Returns:
        Columns of equal length, which ``pandas.DataFrame`` takes as they are: one for each
        variable, ``fun``, the constraints' values ``g0``, ``g1`` and so on, each output that is a
        number or a short text, ``status``, ``island``, ``seconds`` and ``id``.

    Raises:
        SettingError: The folder has no journal.
    """
    if not isinstance(folder, str | os.PathLike):
        raise SettingError(f"folder must be a checkpoint folder's path, got {shown(folder)}")
    path = Path(folder).expanduser() / frames.FILE
    if not path.is_file():
        raise SettingError(
            f"{path.parent} has no {frames.FILE}; it must be the checkpoint folder of a run with "
            "record=True"
        )
    made = _evaluations_in_checkpoint(path.parent)  # first, since the run may be going on
    reader = frames.Reader(read_file(path), path)
    contents = Contents([reader])
    if len(contents) < made:
        warnings.warn(
            f"{path.parent} holds {len(contents):,} of the run's {made:,} evaluations; "
            "record=True keeps the quick ones too",
            stacklevel=2,
        )
    return table_of(contents, reader.description)


def all_known(folder: Path) -> Table:
    """A checkpoint folder's evaluations, and its best point if the journal lacks that."""
    from islands.checkpoint.format import Checkpoint  # it imports the methods, which is slow

    reader, best = frames.Reader(read_file(folder / frames.FILE), folder / frames.FILE), []
    table = table_of(Contents([reader]), reader.description)
    values = table[reader.description.get("objectives", ["fun"])[0]]
    with contextlib.suppress(SettingError):
        stored = Checkpoint.read(folder)
        best = [found] if stored and (found := stored.best()) else []
    missing = [each[~np.isin(each["objectives"][:, 0], values)] for each in best]
    return table_of(Contents([reader, list(filter(None, missing))]), reader.description)


def _evaluations_in_checkpoint(folder: Path) -> int:
    from islands.checkpoint.format import Checkpoint  # it imports the methods, which is slow

    try:
        stored = Checkpoint.read(folder)
    except SettingError:  # the journal is all the more valuable
        return 0
    if stored is None:
        return 0
    snapshot = stored.snapshot
    unevaluated = sum(island.unevaluated for island in snapshot.islands)
    return snapshot.tried - unevaluated - snapshot.loop.unevaluated_offset
