"""The protocol of the CEC 2014 competition. Each finished run is journalled, so a study resumes."""

import hashlib
import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

import islands
from experiments.lab import Lab, measured
from islands.api import ONLY_CHECK
from islands.reporting import comparisons
from islands.reporting.files import writable_folder, write_atomically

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
    islands.minimize(
        next(iter(problems.values())), max_evals=study.budget, **study.settings, **ONLY_CHECK
    )
    # Other settings get a folder of their own, so that a journal is never mistaken for theirs.
    identity = json.dumps(
        [islands.__version__, study.settings, study.budget, lab.seed], sort_keys=True
    )
    journal = writable_folder(
        "journal", Path(study.journal, hashlib.sha256(identity.encode()).hexdigest()[:12])
    )
    files = {
        (*key, n): journal / f"F{key[0]}-D{key[1]}-{n}.json"
        for key, n in itertools.product(problems, range(study.runs))
    }
    due = [cell for cell, path in files.items() if not path.exists()]
    print(f"{len(files) - len(due)} of {len(files)} runs are in {journal} already.", flush=True)
    jobs = [
        (problems[f, d], study.budget * d, lab.seed + 1000 * f + n, study.settings)
        for f, d, n in due
    ]
    for place, marks in lab.each(_one, jobs) if jobs else ():
        write_atomically(files[due[place]], json.dumps(marks).encode())
    errors = {cell: json.loads(path.read_text()) for cell, path in files.items()}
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
