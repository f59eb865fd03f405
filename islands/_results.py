"""Building the results that the caller sees."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from islands.archipelago import history
from islands.archipelago.legs import Population
from islands.archipelago.loop import Progress
from islands.archipelago.setup import Setup
from islands.problems.objective import Objective


def intermediate(progress: Progress, dtype: np.dtype) -> OptimizeResult:
    """What a callback gets."""
    return OptimizeResult(
        x=progress.x.astype(dtype), fun=progress.fun, nit=progress.nit, nfev=progress.nfev
    )


def build(
    progress: Progress, population: Population, setup: Setup, objective: Objective
) -> OptimizeResult:
    """The result of a run that has stopped."""
    stop = progress.stop or "interrupted"
    found = progress.fun < math.inf
    message = setup.limits.message(stop)
    if not found:
        message += f" No finite value was found in {progress.nfev} evaluations."
    result = intermediate(progress, objective.box.dtype)
    result.update(
        success=found and stop != "interrupted",
        message=message,
        stop=stop,
        seed=setup.seed,
        nonfinite=progress.nonfinite,
        population=np.concatenate([points for points, _ in population]),
        population_energies=np.concatenate([values for _, values in population]),
        history=history.closed(progress.history, progress.nit, progress.nfev, progress.fun),
        n_islands=setup.n_islands,
        island_size=setup.island_size,
        season_length=setup.season_length,
        seconds=progress.seconds,
        compute_seconds=progress.compute_seconds,
        migration_seconds=progress.migration_seconds,
        evals_per_second=progress.nfev / progress.seconds,
        baseline_seconds=None,
        speedup=None,
    )
    return result


def mark_interrupted(result: OptimizeResult, setup: Setup) -> None:
    """Record an interrupt that came after the search, so that a sweep stops for it too."""
    if result.stop != "interrupted":
        message = f"{result.message} {setup.limits.message('interrupted')}"
        result.update(stop="interrupted", success=False, message=message)
