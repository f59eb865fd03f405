"""Converting a run that began with format 1, if its problem is now searched on another scale.

That format took a huge box as it was, gave every equality the same slack, and did not move
integers onto an equality. The islands' states mean nothing by today's rules, so new islands take
their place. The run keeps its counts, its history and its best point, which the new islands admit.
"""

import dataclasses
from typing import Any

import numpy as np

from islands.archipelago.archive import Archive, Front
from islands.archipelago.messages import Island
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState, Snapshot
from islands.checkpoint.format import Checkpoint
from islands.checkpoint.migrations import UNSCALED
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, Proposals, Status
from islands.problems.box import Box
from islands.problems.objective import Objective
from islands.problems.repair import repair
from islands.problems.variables import Integers


def convert(
    stored: Checkpoint, objective: Objective, setup: Setup, identity: dict[str, Any]
) -> None:
    """Change ``stored`` if it is such a run. ``identity`` is that of the call that resumes it."""
    parts = objective.constraints.parts if objective.constraints else ()
    is_scaled = any(part.scale is not None for part in parts)
    differs = objective.space or is_scaled or objective.repairs_integers
    if not (stored.notes.pop(UNSCALED, False) and differs):
        return
    was, space = stored.identity.copy(), objective.space
    if space:
        x0 = space.coordinates(np.array(was["x0"])).astype(objective.box.dtype).tolist()
        is_whole = np.isin(np.arange(len(was["bounds"])), was["integrality"])
        low, high = np.array(was["bounds"]).T
        sides = np.where(is_whole, [np.ceil(low), np.floor(high)], [low, high])
        if not (np.array_equal(sides, objective.ranges()) and x0 == identity["x0"]):
            return  # it is another run, and will be refused as that
        translated = ["space", "bounds", "x0", "integrality"] + ["constraints"] * bool(parts)
        stored.identity |= {name: identity[name] for name in translated}
    stored.snapshot = _with_new_islands(stored.snapshot, setup)
    loop = stored.snapshot.loop
    front = _best_as_evaluated(loop.archive, objective, was)
    loop.archive, loop.has_outsiders = Archive.empty(setup.dim), front is not None
    loop.archive.add(front)


def _best_as_evaluated(archive: Archive, objective: Objective, was: dict[str, Any]) -> Front | None:
    """The stored best is a point as it was proposed, so the old rules must decode it."""
    score, proposed = archive.leader
    if np.isnan(proposed).any():
        return None
    bounds, point = Box.parse(was["bounds"]), proposed[None].astype(objective.box.dtype)
    is_whole = np.isin(np.arange(bounds.dim), was["integrality"])
    if integers := Integers.parse(is_whole, bounds, point.dtype):
        integers.round(point)
    if constraints := objective.constraints:
        parts = tuple(dataclasses.replace(p.on_numbers or p, scale=None) for p in constraints.parts)
        free = np.flatnonzero(~is_whole & (bounds.lower < bounds.upper))
        repair(dataclasses.replace(constraints, parts=parts), point, bounds, free)
    best = Evaluations.blank(Proposals.unasked(point), point)
    best["objectives"][:] = scores.to_values(objective, score)
    best["violation"][:], best["status"][:] = scores.to_violation(score), Status.EARLIER
    return Front(best, np.array([[score]]))


def _with_new_islands(snapshot: Snapshot, setup: Setup) -> Snapshot:
    """They get new ids, so that the journal's evaluations are not taken for theirs."""
    old, kinds = snapshot.loop, len(setup.specs)
    ids = np.arange(len(snapshot.islands)) + old.next_id + -old.next_id % kinds
    kept = ("iteration", "migrated", "seconds", "stopping", "history")
    loop = LoopState(old.archive, int(ids[-1]) + 1, **{name: getattr(old, name) for name in kept})
    born = old.iteration + 1
    states = [island.state for island in snapshot.islands if island.state is not None]
    loop.evaluations_offset = snapshot.tried - born * int(setup.sizes(ids).sum())
    loop.nonfinite_offset = old.nonfinite_offset + sum(int(s["nonfinite"][0]) for s in states)
    loop.unevaluated_offset = old.unevaluated_offset + sum(i.unevaluated for i in snapshot.islands)
    loop.failed_offset = old.failed_offset + sum(island.failed for island in snapshot.islands)
    return Snapshot(loop, [Island(number, born=born) for number in ids.tolist()])
