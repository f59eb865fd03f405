"""What a result says of its own worth: the constraints that it misses, and what to beware of."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from islands.archipelago.best import Best
from islands.archipelago.setup import Setup
from islands.evaluation import scores
from islands.evaluation.evaluations import Status
from islands.problems.objective import Objective
from islands.problems.outputs import columns_of

_NAMED_MISSES = 5  # constraints, in a message


def add_violations(result: OptimizeResult, objective: Objective, best: Best, score: float) -> None:
    """SciPy's fields for a constrained problem. The objective is not called again."""
    excess, is_screened_out = [], False
    if constraints := objective.constraints:
        excess = [np.full(1, np.inf)]
        with contextlib.suppress(Exception):  # only if a constraint raised at every point tried
            excess = [part.reported_excess(best.coordinates[0]) for part in constraints.parts]
            is_screened_out = bool(constraints.measure(best.coordinates)[1][0])
    if objective.n_constraints:
        limits = _limits(objective, best)
        # A run that an earlier release stored knows only the largest.
        unknown = np.full(1, np.nan if is_screened_out else scores.to_violation(score))
        excess.append(np.maximum(list(limits.values()), 0.0) if limits else unknown)
    if objective.outputs and objective.outputs.required:
        misses = objective.outputs.misses(columns_of([result.outputs]), 1)[0]
        excess.append(misses if result.outputs else np.full_like(misses, np.nan))
    worst = float(np.fmax.reduce(np.concatenate(excess), initial=0.0))
    result.update(constr=excess, constr_violation=worst, maxcv=worst)
    # A whole evaluation was checked at its own numbers, which its coordinates may miss by a digit.
    if is_screened_out and result.success and not (best.whole and objective.space):
        result.success = False
        result.message += (
            f" The best point met the constraints once, and now misses them by {worst:g}: a "
            "constraint is noisy."
        )


def _limits(objective: Objective, best: Best) -> dict[str, float]:
    """What the objective returned as g at the best point, by the names of the table's columns."""
    if not best.whole or best.whole.widths[2] < objective.n_constraints:
        return {}
    every = best.whole["constraints"][0].tolist()
    return {f"g{n}": every[n] for n in range(len(every) - objective.n_constraints, len(every))}


def add_remarks(
    result: OptimizeResult,
    objective: Objective,
    setup: Setup,
    best: Best,
    population: NDArray[Any],
    is_found: bool,
) -> None:
    """Add to the message, and deny success where the point is not what was asked for."""
    missed, remarks = _missed(result, objective, best), []
    if objective.space and (name := objective.space.runaway(best.numbers[0])):
        result.success = False
        direction = "rise" if objective.sign < 0 else "fall"
        remarks.append(f"The function seems to {direction} without limit along {name}.")
    if result.success and not objective.has_several and _seems_flat(result, population, objective):
        remarks.append(f"All values that the search kept were equal, to {result.fun:g}.")
    if not is_found:
        remarks.append(_why_nothing(result, best, missed))
    elif missed:  # only noise does this
        result.success = False
        remarks.append(f"The best point was mostly feasible, but on average {missed}.")
    elif best.whole and objective.earlier and best.whole["number"][0] < 0:
        remarks.append("The best value is from the earlier evaluations, and has not been checked.")
    remarks += _if_stuck_at_x0(result, objective, setup, best) + _of_failures(result, objective)
    result.message = " ".join([result.message, *remarks])


def _missed(result: OptimizeResult, objective: Objective, best: Best) -> str:
    """The constraints and requirements that the objective's own return misses at the best point."""
    phrases = []
    if best.whole and best.whole["status"][0] != Status.INFEASIBLE and not best.whole.failed()[0]:
        limits = _limits(objective, best) if objective.n_constraints else {}
        phrases += [f"{name} is {g:g}" for name, g in limits.items() if not g <= 0]
    if objective.outputs and result.outputs:
        phrases += objective.outputs.shortfalls(result.outputs)
    more = [f"{len(phrases) - _NAMED_MISSES} more are missed"] * (len(phrases) > _NAMED_MISSES)
    return "; ".join(phrases[:_NAMED_MISSES] + more)


def _why_nothing(result: OptimizeResult, best: Best, missed: str) -> str:
    valueless = result.nonfinite - result.nfailed
    has_value = best.whole and np.isfinite(best.whole["objectives"]).all()
    if not (result.get("maxcv") or missed) or (
        0 < result.nfev <= result.nonfinite and not has_value
    ):
        return f"No finite value was found in {result.nfev} evaluations."
    text = "No feasible point with a finite value" if valueless > 0 else "No feasible point"
    text += f" was found; the constraints are missed by {result.maxcv:g}"
    text += f": {missed}." if missed else "."
    return text + f" {valueless} values were not finite." * (valueless > 0)


def _seems_flat(result: OptimizeResult, population: NDArray[Any], objective: Objective) -> bool:
    """Whether no value was better than the first, and points far apart all have it."""
    if result.history["best_f"].item(0) != result.fun:
        return False
    energies = result.population_energies
    is_known = energies == energies
    if (energies[is_known] != result.fun).any() or (result.history["best_f"] != result.fun).any():
        return False
    widths = objective.box.upper - objective.box.lower
    return bool(is_known.any() and (np.ptp(population[is_known], axis=0) > 0.1 * widths).any())


def _if_stuck_at_x0(
    result: OptimizeResult, objective: Objective, setup: Setup, best: Best
) -> list[str]:
    guesses = objective.guesses[objective.earlier.starts if objective.earlier else 0 :]
    if result.nfev <= len(guesses) or not (guesses == best.coordinates).all(axis=1).any():
        return []
    advice = {spec.method.advice_near_x0 for spec in setup.specs}
    return [f"No point was better than x0; {each}." for each in advice if each and len(advice) == 1]


def _of_failures(result: OptimizeResult, objective: Objective) -> list[str]:
    if not result.nfailed:
        return []
    first = f", the first with {result.failures[0][1]}" if result.failures else ""
    remarks = [f"{result.nfailed} points failed{first.rstrip('.')}."]
    if objective.is_discrete:
        remarks.append(
            "They are not tried again in this run. To try them, start another, and give it this "
            "one's table or folder as earlier=."
        )
    return remarks
