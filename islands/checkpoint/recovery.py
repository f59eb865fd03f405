"""What a run goes on from: a snapshot, and the journal's evaluations since."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from islands.archipelago.archive import Archive, Front
from islands.archipelago.state import Snapshot
from islands.checkpoint import frames
from islands.checkpoint.contents import Contents
from islands.checkpoint.format import Checkpoint, DamagedError
from islands.checkpoint.journal import Journal
from islands.checkpoint.journal_file import read_file
from islands.evaluation.evaluations import Evaluations, Status
from islands.problems.objective import Objective

# The share of the evaluations ever started that a journal must hold, to stand in for a checkpoint.
_WHOLE_ENOUGH = 0.5


class Recovery(NamedTuple):
    """The islands are run from ``snapshot`` again, and look up the points that are ``known``."""

    snapshot: Snapshot
    known: Evaluations | None
    replayed: int  # the evaluations that were ever started, and are in neither of those


def recover(
    objective: Objective, snapshot: Snapshot, journal: Journal | None, found: Archive | None = None
) -> Recovery:
    """The run as it stands in ``snapshot`` and ``journal``. It had ``found`` so much since."""
    if journal is None:
        return Recovery(snapshot, None, 0)
    known = journal.recent()
    uncounted = int((known["status"] != Status.REPEATED).sum()) if known else 0
    charged = snapshot.loop.repeats - snapshot.loop.refunded
    replayed = journal.started - (snapshot.tried - charged) - uncounted
    if replayed < 0:  # the journal began after the run did, or has lost its end
        journal.count(-replayed)
    if not objective.is_noisy:  # the run may end before it gets to its best point again
        snapshot = replace(snapshot, loop=snapshot.loop.copy())
        snapshot.loop.archive.add(Front.of(objective, known))
        if found:
            snapshot.loop.archive.add_leader(found.leader)
            snapshot.loop.archive.add(found.front)
    return Recovery(snapshot, known, max(0, replayed))


def read_or_rebuild(folder: Path) -> Checkpoint | None:
    """The folder's checkpoint. For a damaged one, the run's start, if the journal has the rest."""
    try:
        return Checkpoint.read(folder)
    except DamagedError:
        reader = frames.Reader(read_file(folder / frames.FILE), folder / frames.FILE)
        contents, start = Contents([reader]), reader.description.get("start")
        if not start or len(contents) < max(1, _WHOLE_ENOUGH * reader.started):
            raise
    warnings.warn(
        f"the checkpoint in {folder} is damaged, so the run is rebuilt from the "
        f"{len(contents):,} evaluations in its journal",
        stacklevel=2,
    )
    identity = start["identity"]
    snapshot = Snapshot.at_start(identity["n_islands"], len(identity["bounds"]))
    return Checkpoint(identity, snapshot, start["notes"])


def start_of(checkpoint: Checkpoint) -> dict[str, Any]:
    """What a journal's header must hold of a new run's ``checkpoint``, for a rebuild."""
    return {"start": {"identity": checkpoint.identity, "notes": checkpoint.notes.copy()}}
