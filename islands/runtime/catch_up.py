"""Bringing a snapshot up to the end of a journal that a search by other rules may have written."""

import numpy as np

from islands.archipelago.archive import Front
from islands.archipelago.executor import Incidents
from islands.archipelago.loop import Archipelago
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState, Snapshot
from islands.evaluation import scores
from islands.evaluation.caller import CallerEvaluator
from islands.evaluation.cost import Cost
from islands.evaluation.evaluations import Evaluations, Status
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.problems.objective import Objective
from islands.runtime.scheduling.queued import QueuedExecutor


def catch_up(
    objective: Objective, setup: Setup, snapshot: Snapshot, journalled: Evaluations | None
) -> tuple[Snapshot, Evaluations | None]:
    """Tell the islands the ``journalled`` evaluations that they propose again, and count the rest.

    The objective is not called.

    Returns:
        The later snapshot, and the evaluations that its islands may yet propose. Those that have
        been counted are marked as repeats.
    """
    caller, known = CallerEvaluator(objective), Known(journalled)
    executor = QueuedExecutor(objective, setup.on_cpu(), caller, Sink(), known, Incidents(), Cost())
    loop = Archipelago(setup.on_cpu(), executor, snapshot)
    progress = loop.run(0.0)
    while not progress.stop and (caller.has_replies or not executor.is_dispatched):
        progress = loop.run(0.0)
    later = progress.snapshot or loop.run(0.0, snapshot=True).snapshot
    assert later is not None
    early, left = executor.early(), known.all()
    for others in filter(None, [left, *known.mismatches]):
        _count(objective, others, later.loop)
    if left:
        left["status"][:] = Status.REPEATED
    parts = list(filter(None, [early and early[early["status"] != Status.REPEATED], left]))
    return later, Evaluations.join(parts) if parts else None


def _count(objective: Objective, done: Evaluations, state: LoopState) -> None:
    state.evaluations_offset += len(done)
    state.unevaluated_offset += int((~done.reached_objective()).sum())
    state.failed_offset += int(done.failed().sum())
    state.nonfinite_offset += int((~np.isfinite(scores.of(objective, done))).any(axis=1).sum())
    if not objective.is_noisy and (front := Front.of(objective, done)):
        state.has_outsiders |= not front.scores.item(0) >= state.archive.progress
        state.archive.add(front)
