"""Long runs on ESA's interplanetary trajectories (the GTOP problems), as fcmaes ships them."""

import itertools
from typing import Any

import numpy as np

from experiments import peers
from experiments.journal import journalled
from experiments.lab import Lab


def _one(job: tuple[str, str, int, int]) -> float:
    from fcmaes import astro

    name, problem_name, budget, seed = job
    problem = getattr(astro, problem_name)()
    bounds = np.column_stack([problem.bounds.lb, problem.bounds.ub])
    return peers.best_value(
        name, lambda points: [problem.fun(x) for x in points], bounds, budget, 0.0, seed
    )


def run(study: Any, lab: Lab) -> None:
    """Each run's best value, a change of velocity in km/s."""
    jobs = {
        (name, problem, n): (name, problem, study.budget, lab.seed + n)
        for name, problem, n in itertools.product(
            study.contenders, study.problems, range(study.runs)
        )
    }
    found = journalled(lab, study.journal, study.budget, _one, jobs)
    lab.tables["best"] = []
    for problem, name in itertools.product(study.problems, study.contenders):
        values = sorted(found[name, problem, n] for n in range(study.runs))
        lab.tables["best"].append(
            {
                "problem": problem,
                "method": name,
                "median": round(float(np.median(values)), 4),
                "runs": ", ".join(f"{value:.4f}" for value in values),
            }
        )
