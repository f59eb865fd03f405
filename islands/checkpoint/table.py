"""A journal's records as the table that users see."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.checkpoint import frames
from islands.checkpoint.journal import read_file
from islands.evaluation.records import Status
from islands.problems.space import Space

#: Columns of equal length, by name.
Table = dict[str, NDArray[Any]]

_STATUS_NAMES = np.array([status.name.lower() for status in Status])


def table_of(contents: frames.Contents, most: float = np.inf) -> Table:
    """The first ``most`` records."""
    rows = contents.rows[: int(min(most, len(contents.rows)))]
    points, constraints = rows["point"].T.copy(), rows["constraints"].T.copy()
    names = contents.description.get("variables") or [f"x{d}" for d in range(len(points))]
    variables = dict(zip(names, points, strict=True))
    if contents.description.get("space"):
        space = Space.from_description(contents.description["space"])
        variables = space.columns(space.numbers(rows["point"]))
    return {
        **variables,
        "fun": rows["value"].copy(),
        **{f"g{number}": column for number, column in enumerate(constraints)},
        "status": _STATUS_NAMES[rows["status"]],
        "island": rows["island"].copy(),
        "seconds": rows["seconds"].copy(),
    }


def read_evaluations(folder: str | os.PathLike[str]) -> Table:
    """The evaluations in a checkpoint folder, as ``result.evaluations`` has them.

    The run may still be going on. Without ``record=True`` the folder holds only evaluations that
    were slow, and a warning says if others are missing.

    Returns:
        Columns of equal length, which ``pandas.DataFrame`` takes as they are: one for each
        variable, ``fun``, the constraints' values ``g0``, ``g1`` and so on, ``status``, ``island``
        and ``seconds``.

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
    contents = frames.read(read_file(path), path)
    if len(contents.rows) < made:
        warnings.warn(
            f"{path.parent} holds {len(contents.rows):,} of the run's {made:,} evaluations; "
            "record=True keeps the quick ones too",
            stacklevel=2,
        )
    return table_of(contents)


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
