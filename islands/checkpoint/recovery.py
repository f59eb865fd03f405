"""What a run goes on from: a snapshot, and the journal's evaluations since."""

from dataclasses import replace
from typing import NamedTuple

from islands.archipelago.archive import Archive, Front
from islands.archipelago.state import Snapshot
from islands.checkpoint.journal import Journal
from islands.evaluation.evaluations import Evaluations, Status
from islands.problems.objective import Objective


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
    replayed = journal.started - (snapshot.tried - snapshot.loop.repeats) - uncounted
    if replayed < 0:  # the journal began after the run did, or has lost its end
        journal.count(-replayed)
    if not objective.is_noisy:  # the run may end before it gets to its best point again
        snapshot = replace(snapshot, loop=snapshot.loop.copy())
        snapshot.loop.archive.add(Front.of(objective, known))
        if found:
            snapshot.loop.archive.add_leader(found.leader)
            snapshot.loop.archive.add(found.front)
    return Recovery(snapshot, known, max(0, replayed))
