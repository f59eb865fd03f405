"""The two halves of an evaluation: before the objective is called, and after it has returned."""

import math
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.evaluation.evaluations import NO_ISLAND, Evaluations, Points, Proposals, Status
from islands.problems import calls
from islands.problems.objective import Objective, Told
from islands.problems.outputs import Columns
from islands.problems.returned import Returned

_WORST_RETURNED = 1e100


def blank(
    objective: Objective, proposals: Proposals, decoded: Points, more: int = 0
) -> Evaluations:
    """Evaluations at decoded points, with no values yet. Their constraints get ``more`` columns."""
    widths = len(objective.signs), objective.n_constraints + more
    return Evaluations.blank(proposals, objective.numbers(decoded), *widths)


def screen(objective: Objective, proposals: Proposals) -> tuple[Evaluations, Points]:
    """Decode a method's points, check the constraints, and look up earlier evaluations.

    Returns:
        Their evaluations so far, and the decoded points. The objective is to be called for the
        rows whose status is ``OK``: as in SciPy, it sees only points that meet the constraints.
    """
    began = perf_counter()
    try:
        decoded = objective.decode(proposals.points)
        measured = objective.constraints.measure(decoded) if objective.constraints else None
    except Exception as error:
        objective.raise_unless_skipped(error)
        if len(proposals) > 1:  # to find the points that are at fault
            each = [screen(objective, proposals[row : row + 1]) for row in range(len(proposals))]
            parts, points = zip(*each, strict=True)
            return Evaluations.join(parts), np.concatenate(points)
        failed = blank(objective, proposals, proposals.points)
        failed["violation"][:] = np.nan
        failed.fail(0, calls.summary_of(error))
        return failed, proposals.points
    if measured is None:
        done = blank(objective, proposals, decoded)
    else:
        values, totals = measured
        done = blank(objective, proposals, decoded, values.shape[1])
        done["constraints"][:, : values.shape[1]] = values
        done["violation"][:] = _screened_violation(objective, totals)
        done["status"][totals != 0] = Status.INFEASIBLE
        done["seconds"][:] = (perf_counter() - began) / len(done)
    if objective.earlier_rows:
        _look_up_earlier(objective, done)
    return done, decoded


def _look_up_earlier(objective: Objective, done: Evaluations) -> None:
    assert objective.earlier is not None
    found = np.array([objective.earlier_rows.get(x.tobytes(), -1) for x in done["point"]])
    is_asked = (done["status"] == Status.OK) & (done["island"] != NO_ISLAND)
    rows = np.flatnonzero((found >= 0) & is_asked)
    fill(objective, done, rows, *objective.earlier.means.part(found[rows]))
    done["status"][rows] = Status.REPEATED


def fill(
    objective: Objective,
    done: Evaluations,
    rows: NDArray[np.int64] | slice,
    values: Any,
    limits: NDArray[np.float64],
    outputs: Columns,
) -> None:
    """Put what the objective gave into some ``rows`` of ``done``."""
    done["objectives"][rows] = np.asarray(values).reshape(-1, len(objective.signs))
    if objective.n_constraints:
        done["constraints"][rows, -objective.n_constraints :] = limits
    if objective.returns_constraints:
        done["violation"][rows] = _returned_violation(objective, limits, outputs)
    for name, column in outputs.items():
        if len(column) == len(done):
            done.outputs[name] = column
        else:
            done.outputs.setdefault(name, np.full(len(done), None))[rows] = column


def _returned_violation(
    objective: Objective, limits: NDArray[np.float64], outputs: Columns
) -> NDArray[np.float64]:
    """The largest excess of ``limits`` over 0, plus the misses of the requirements."""
    excess = np.fmin(limits.max(axis=1, initial=0.0), _WORST_RETURNED)  # NaN is the worst
    if objective.outputs and objective.outputs.required:
        excess += objective.outputs.violation(outputs, len(limits))
        np.minimum(excess, _WORST_RETURNED, out=excess)
    return np.asarray(excess + 0.0)


def _screened_violation(objective: Objective, totals: NDArray[np.float64]) -> NDArray[np.float64]:
    """``totals`` of ``constraints``, made to rank behind any violation that ``fun`` returns."""
    if not objective.returns_constraints:
        return totals
    behind = np.clip(totals, 10 / _WORST_RETURNED, _WORST_RETURNED) * _WORST_RETURNED**2
    return np.where(totals > 0, behind, totals)


def given(objective: Objective, proposals: Proposals, numbers: Points, told: Told) -> Evaluations:
    """Evaluations whose outcomes the user gives."""
    constraints = objective.constraints
    more = constraints.measure(proposals.points[:1])[0].shape[1] if constraints else 0
    done = blank(objective, proposals, proposals.points, more)
    done["status"][:] = Status.EARLIER
    fill(objective, done, slice(None), *told)
    move(objective, done, numbers)
    return done


def move(objective: Objective, done: Evaluations, numbers: Points) -> None:
    """Put evaluations at the ``numbers`` where they were made, and check the constraints there."""
    done["point"][:] = numbers
    if objective.constraints:
        points = objective.coordinates(np.clip(numbers, *objective.ranges()))
        measured, totals = objective.constraints.measure(points)
        done["constraints"][:, : measured.shape[1]] = measured
        done["violation"][:] += _screened_violation(objective, totals)


def completed(objective: Objective, done: Evaluations, returned: Returned) -> Evaluations:
    """Screened evaluations with what was ``returned`` for the first of the rows that were due.

    They end before the first row that is still due.
    """
    rows: NDArray[np.int64] | slice = slice(None)
    if len(returned) < len(done):
        due = np.flatnonzero(done["status"] == Status.OK)
        rows = due[: len(returned)]
        done = done[: due[len(rows)]] if len(rows) < len(due) else done
    values = np.array(returned.values, np.float64)
    fill(objective, done, rows, values, returned.limits(), returned.outputs())
    if returned.seconds:
        done["seconds"][rows] += returned.seconds + [0.0] * (len(returned) - len(returned.seconds))
    for index, reason in returned.errors.items():
        done.fail(
            index if isinstance(rows, slice) else rows[index],
            reason,
            Status.TIMEOUT if index in returned.timeouts else Status.FAILED,
        )
    return done


def differences(
    objective: Objective, was: Evaluations, now: Evaluations, tolerance: float, floor: Any = 0.0
) -> str:
    """The first thing that the objective now gives otherwise at one point, in words; else "".

    Values may differ by the share ``tolerance``, and by ``floor``. A constraint's value at the best
    point is near 0 and all rounding error, so it may differ by ``tolerance`` itself.
    """
    names = objective.columns if objective.has_several else ["the value"]
    floors = np.resize(floor, len(names)).tolist()
    pairs = dict(
        zip(
            names,
            zip(*was["objectives"].tolist(), *now["objectives"].tolist(), floors, strict=True),
            strict=True,
        )
    )
    count = min(objective.n_constraints, was.widths[2], now.widths[2])
    for n in range(-count, 0):
        limits = was["constraints"][0, n], now["constraints"][0, n]
        pairs[f"g{now.widths[2] + n}"] = (*map(float, limits), tolerance)
    before, after = was.outputs_at(0), now.outputs_at(0)
    for name in objective.outputs.required.keys() & before.keys() if objective.outputs else ():
        pairs[name] = before[name], after.get(name, math.nan), 0.0
    for name, (old, new, slack) in pairs.items() if now.reached_objective()[0] else ():
        is_close = math.isclose(old, new, rel_tol=tolerance, abs_tol=slack)
        if not (is_close or (math.isnan(old) and math.isnan(new))):
            return f"{name} was {old!r}, but the function now gives {new!r}"
    return ""
