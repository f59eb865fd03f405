"""What a run goes on from: a snapshot, and the journal's records since."""

from dataclasses import replace
from typing import NamedTuple

from islands.archipelago.state import Snapshot, better
from islands.checkpoint.journal import Journal
from islands.evaluation import scores
from islands.evaluation.records import Record
from islands.problems.objective import Objective


class Recovery(NamedTuple):
    """The islands are run from ``snapshot`` again, and look up the points that are ``known``."""

    snapshot: Snapshot
    known: list[Record]
    replayed: int  # the evaluations that were ever started, and are in neither of those


def recover(objective: Objective, snapshot: Snapshot, journal: Journal | None) -> Recovery:
    """The run as it stands in ``snapshot`` and ``journal``."""
    if journal is None:
        return Recovery(snapshot, [], 0)
    known = journal.recent()
    replayed = journal.started - (snapshot.tried - snapshot.loop.repeats) - len(known)
    if replayed < 0:  # the journal began after the run did, or has lost its end
        journal.count(-replayed)
    best = scores.best_of(objective, known)
    if best is not None:  # the run may end before it gets to that point again
        seen = better(snapshot.loop.seen, best[None])
        snapshot = replace(snapshot, loop=replace(snapshot.loop, seen=seen))
    return Recovery(snapshot, known, max(0, replayed))
