"""Beginning a run with earlier evaluations: the starting points, the check, and the books."""

import dataclasses
import warnings

import numpy as np

from islands import _pareto
from islands.api.search import Search
from islands.archipelago.archive import Front
from islands.archipelago.messages import within
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState
from islands.evaluation import scores, screening
from islands.evaluation.evaluations import Evaluations, Proposals, Status, digests_of
from islands.evaluation.sink import Sink
from islands.problems.objective import Objective, Told

#: A checkpoint's note on its earlier evaluations: None until they are checked, and then whether
#: they are of the present objective.
IS_TRUSTED = "earlier_is_trusted"
# The best rows take half of the islands' starting points, or so many if that is more.
_LEAST_STARTS = 10
# A spreadsheet keeps fewer digits than we do, and another machine may round differently.
_ROUNDING = {"float64": 1e-6, "float32": 1e-4}


def with_starts(objective: Objective, search: Search) -> Objective:
    """With its earlier points in order of merit, and the best of them among the first guesses."""
    earlier = objective.earlier
    assert earlier is not None
    ranked = scores.of(objective, _evaluations(objective, earlier.points, earlier.means))
    order, given = ranked.max(axis=1).argsort(kind="stable"), len(objective.guesses)
    if objective.has_several and len(front := _pareto.undominated(ranked)):  # the one to check
        first = front[_pareto.balanced(ranked[front])]
        order = np.append(first, order[order != first])
    setup = search.setup(objective, 0)
    held = int(setup.guesses_held(2**40).sum())
    count = max(0, min(len(order), held - given, max(_LEAST_STARTS, held // 2)))
    # With several objectives the islands are shown the front instead.
    count = 0 if objective.has_several or setup.enumerates else _reached(setup, count)
    earlier = earlier._replace(
        points=earlier.points[order],
        means=earlier.means.part(order),
        scores=ranked[order, 0],
        starts=count,
    )
    guesses = np.concatenate([objective.coordinates(earlier.points[:count]), objective.guesses])
    return dataclasses.replace(objective, earlier=earlier, guesses=guesses)


def _reached(setup: Setup, starts: int) -> int:
    """The most of so many starts that are sure to get their turn, since each adds to the budget."""
    budget, costs = setup.limits.max_evals, setup.sizes()
    while budget and not setup.steering:
        whole, rest = divmod(budget + starts - 1, setup.per_iteration)  # one is for the check
        reached = np.minimum(whole * costs + within(rest, costs), setup.guesses_held(starts)).sum()
        if reached == starts:
            break
        starts = int(reached)
    return starts


def distrusting(objective: Objective) -> Objective:
    """With earlier points that only suggest where to start."""
    assert objective.earlier is not None
    return dataclasses.replace(objective, earlier=objective.earlier._replace(is_trusted=False))


def best_row(objective: Objective) -> Evaluations:
    """The earlier evaluation that could become the result."""
    assert objective.earlier is not None
    return _evaluations(
        objective, objective.earlier.points[:1], objective.earlier.means.part(np.arange(1))
    )


def agrees(objective: Objective, again: Evaluations) -> bool:
    """Whether the best row's point has given the same ``again``. If not, there is a warning."""
    was = best_row(objective)
    tolerance = _ROUNDING[objective.box.dtype.name]
    assert objective.earlier is not None
    # A value near 0 may be all rounding error, so the table's typical size counts too.
    sizes = np.abs(objective.earlier.means.values)
    floor = 1e-12 * np.median(sizes[np.isfinite(sizes)]) if np.isfinite(sizes).any() else 0.0
    if screening.differences(objective, was, again, tolerance, floor):
        warnings.warn(
            f"earlier: at x = {objective.listed(objective.coordinates(was['point'])[0])}, "
            f"{screening.differences(objective, was, again, tolerance, floor)}. The rows are taken "
            "to be of another function, so they only suggest where to start",
            stacklevel=6,
        )
        return False
    return True


def begin(
    objective: Objective, setup: Setup, state: LoopState, sink: Sink, check: Evaluations | None
) -> None:
    """Enter the earlier rows, and the ``check`` of the best, in the books of a run that starts."""
    earlier = objective.earlier
    assert earlier is not None
    table = _evaluations(objective, earlier.numbers, earlier.told)
    if not (earlier.is_trusted or objective.is_noisy):
        table["status"][:] = Status.STALE
    sink.append(table)
    if earlier.is_trusted and not setup.enumerates:  # its starts are looked up, and cost nothing
        state.evaluations_offset -= earlier.starts
        state.unevaluated_offset -= earlier.starts
        sink.count(-earlier.starts)
    best = check
    if earlier.is_trusted:
        best = check = check and check[np.arange(1)]  # a copy, since a worker's is read-only
        best = best or best_row(objective)
        best["point"][:] = earlier.points[0]  # its coordinates give it back only to the last digit
    if check is not None:
        sink.append(check, started=1)
        state.evaluations_offset += 1
        state.unevaluated_offset += int(not check.reached_objective()[0])
        state.failed_offset += int(check.failed()[0])
        state.nonfinite_offset += int(not np.isfinite(check["objectives"]).all())
    state.archive.add(Front.of(objective, best))
    if objective.has_several and earlier.is_trusted:
        rest = _evaluations(objective, earlier.points, earlier.means)[1:]
        state.archive.add(Front.of(objective, rest))
        state.archive.news = state.archive.front


def _evaluations(objective: Objective, numbers: np.ndarray, told: Told) -> Evaluations:
    """Their ids are negative, so that they come first in the table."""
    proposals = Proposals.unasked(objective.coordinates(numbers), first=-len(numbers))
    done = screening.given(objective, proposals, numbers, told)
    done["digest"][:] = digests_of(proposals.points)
    return done
