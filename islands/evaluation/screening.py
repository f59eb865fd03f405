"""Checking points against the constraints, before the objective sees them."""

import math
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands.evaluation.outcomes import Failure, Outcomes
from islands.evaluation.records import NO_CONSTRAINTS, Points, Status
from islands.problems import calls
from islands.problems.objective import Objective


@dataclass(slots=True)
class Screened:
    """Lists and arrays have an item for each point."""

    points: Points  # decoded
    violations: NDArray[np.float64]  # NaN where a constraint raised an exception
    constraints: NDArray[np.float64] | list[NDArray[np.float64]]
    errors: dict[int, str]
    seconds: float  # for each point
    feasible: NDArray[np.int64]  # the rows that the objective is to be called for
    earlier: dict[int, NDArray[np.float64]]  # by row: a value that the user gave, then constraints
    objective: Objective

    def merge(self, of_feasible: Outcomes, out: Outcomes) -> None:
        """Add to ``out`` the points before the first feasible one that has no outcome yet."""
        done = len(of_feasible.values)
        rows = self.feasible[:done]
        count = int(self.feasible[done]) if done < len(self.feasible) else len(self.points)
        first = len(out.values)
        values = np.full(count, np.nan)
        values[rows] = of_feasible.values
        returned = {int(rows[row]): own for row, own in of_feasible.returned.items() if row < done}
        is_unevaluated = self.violations[:count] != 0
        for row, outcome in self.earlier.items():
            if row < count:
                values[row], returned[row], is_unevaluated[row] = outcome[0], outcome[1:], True
        violations, constraints = self.violations[:count], self.constraints[:count]
        if self.objective.n_constraints:
            limits = np.full((count, self.objective.n_constraints), np.nan)
            for row, own in returned.items():
                limits[row] = own
            violations = self.objective.screened_violation(violations)
            violations[list(returned)] = self.objective.violation(limits[list(returned)])
            constraints = list(map(np.concatenate, zip(constraints, limits, strict=True)))
        out.values += values.tolist()
        out.violations += violations.tolist()
        out.unevaluated += (first + np.flatnonzero(is_unevaluated)).tolist()
        failures = {int(rows[row]): failure for row, failure in of_feasible.failures.items()}
        for row, reason in self.errors.items():
            if row < count:
                failures[row] = Failure(self.points[row], Status.FAILED, reason)
        out.failures.update((first + row, failures[row]) for row in sorted(failures))
        if out.is_detailed:
            seconds = np.full(count, self.seconds)
            seconds[rows] += of_feasible.seconds
            out.seconds += seconds.tolist()
            out.points.append(self.points[:count])
            out.constraints.extend(constraints)


def screen(objective: Objective, points: Points) -> Screened:
    """Decode a method's points, and find those that meet the constraints."""
    began = perf_counter()
    errors: dict[int, str] = {}
    constraints: NDArray[np.float64] | list[NDArray[np.float64]]
    try:
        decoded = objective.decode(points)
        if objective.constraints:
            constraints, violations = objective.constraints.measure(decoded)
        else:
            constraints, violations = np.empty((len(points), 0)), np.zeros(len(points))
    except Exception as error:
        raise_unless_skipped(objective, error)
        if len(points) == 1:
            decoded, constraints, violations = points, [NO_CONSTRAINTS], np.full(1, math.nan)
            errors[0] = calls.summary_of(error)
        else:  # to find the points that are at fault
            each = [screen(objective, point[None]) for point in points]
            decoded = np.concatenate([one.points for one in each])
            violations = np.concatenate([one.violations for one in each])
            constraints = [one.constraints[0] for one in each]
            errors = {row: one.errors[0] for row, one in enumerate(each) if one.errors}
    seconds = (perf_counter() - began) / len(points)
    feasible = np.flatnonzero(violations == 0)
    earlier = {}
    if objective.earlier:
        places = (objective.earlier_rows.get(x.tobytes()) for x in objective.numbers(decoded))
        known = {row: at for row, at in enumerate(places) if at is not None and not violations[row]}
        earlier = {row: objective.earlier.outcomes[at] for row, at in known.items()}
        feasible = feasible[~np.isin(feasible, list(earlier))]
    return Screened(decoded, violations, constraints, errors, seconds, feasible, earlier, objective)


def raise_unless_skipped(objective: Objective, error: Exception) -> None:
    """A wrong return type or setting is a mistake that no other point would mend."""
    if not objective.skips_errors or isinstance(error, calls.ObjectiveError | SettingError):
        raise error
