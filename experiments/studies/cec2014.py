"""The protocol of the CEC 2014 competition. Each finished run is journalled, so a study resumes."""

import itertools
from typing import Any

import numpy as np

import islands
from experiments.journal import journalled
from experiments.lab import Lab, measured
from islands.api.front import settings_for
from islands.reporting import comparisons

ZERO = 1e-8
# The shares of the budget at which the error is recorded.
MARKS = (0.01, 0.02, 0.03, 0.05, *(tenth / 10 for tenth in range(1, 11)))


def _one(job: tuple[Any, int, int, dict[str, Any]]) -> list[float]:
    """The error at each mark: that of the last recorded iteration within it."""
    problem, budget, seed, settings = job
    result = islands.minimize(
        problem, max_evals=budget, target=problem.f_opt + ZERO, seed=seed, **settings
    )
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    rows = result.history["evaluations"].searchsorted(np.multiply(MARKS, budget) + 0.5) - 1
    errors = np.where(rows >= 0, result.history["best_f"][rows] - problem.f_opt, np.inf)
    return list(np.where(errors <= ZERO, 0.0, errors).tolist())


def run(study: Any, lab: Lab) -> None:
    """Print best, worst, median, mean and deviation of the final errors."""
    functions = (
        range(1, 31) if study.functions == "all" else np.atleast_1d(study.functions).tolist()
    )
    problems = {
        (f, d): islands.problems.cec2014(f, d, study.data) for d in study.dims for f in functions
    }
    settings_for(next(iter(problems.values())), max_evals=study.budget, **study.settings)
    jobs = {
        (f, d, n): (problem, study.budget * d, lab.seed + 1000 * f + n, study.settings)
        for ((f, d), problem), n in itertools.product(problems.items(), range(study.runs))
    }
    errors = journalled(lab, study.journal, [study.settings, study.budget], _one, jobs)
    statistics: dict[str, Any] = {
        "best": np.min,
        "worst": np.max,
        "median": np.median,
        "mean": np.mean,
    }
    statistics["deviation"] = lambda values: np.std(values, ddof=min(1, len(values) - 1))
    for function, dim in problems:
        finals = [errors[function, dim, n][-1] for n in range(study.runs)]
        row = {name: float(statistic(finals)) for name, statistic in statistics.items()}
        lab.tables.setdefault(f"D{dim}", []).append({"function": f"F{function}", **row})
        lab.metrics[f"mean_error.D{dim}.F{function}"] = row["mean"]
    lines = [
        ("function", "dim", "run", *MARKS),
        *((*cell, *marks) for cell, marks in errors.items()),
    ]
    lab.attachments["marks.csv"] = "".join(
        ",".join(map(str, line)) + "\n" for line in lines
    ).encode()
    points = [measured(marks[-1], function=f, D=d) for (f, d, _), marks in errors.items()]
    lab.plot("errors", comparisons.against_axis(points, "final error", log=True))
