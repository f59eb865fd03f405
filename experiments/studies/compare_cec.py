"""The first contender against the others on CEC 2014: mean ranks, and rank-sum tests."""

import itertools
from typing import Any

import numpy as np
from scipy.stats import rankdata, ranksums

import islands
from experiments import peers
from experiments.journal import journalled
from experiments.lab import Lab, measured
from experiments.studies.cec2014 import ZERO
from islands.reporting import comparisons

# Tanabe and Fukunaga's mean errors of L-SHADE over 51 runs, F1 to F30.
_PUBLISHED = {
    10: """0 0 0 29 14 .018 .003 0 2.3 .0086 32 .068 .052 .081 .37 1.2 .98 .24 .077 .18 .41 .044
        330 110 130 100 58 380 220 460""",
    30: """0 0 0 0 20 1.4e-7 0 0 6.8 .016 1200 .16 .12 .24 2.1 8.5 190 5.9 3.7 3.1 87 28
        320 220 200 100 300 840 720 1200""",
}


def _one(job: tuple[str, Any, int, int]) -> float:
    name, problem, budget, seed = job
    error = (
        peers.best_value(name, problem, problem.bounds, budget, problem.f_opt + ZERO, seed)
        - problem.f_opt
    )
    return float(error * (error > ZERO))


def run(study: Any, lab: Lab) -> None:
    """For each dimension, the mean errors and the verdicts."""
    functions = list(range(1, 31)) if study.functions == "all" else study.functions
    problems = {(d, f): islands.problems.cec2014(f, d) for d in study.dims for f in functions}
    jobs = {
        (name, d, f, n): (name, problem, study.budget * d, lab.seed + 1000 * f + n)
        for n, ((d, f), problem), name in itertools.product(
            range(study.runs), problems.items(), study.contenders
        )
    }
    found, points = journalled(lab, study.journal, study.budget, _one, jobs), []
    for dim in study.dims:
        errors = np.array(
            [
                [[found[name, dim, f, n] for n in range(study.runs)] for f in functions]
                for name in study.contenders
            ]
        )
        means = errors.mean(axis=2)
        published = np.array(_PUBLISHED.get(dim, "nan " * 30).split(), float)[
            np.subtract(functions, 1)
        ]
        lab.tables[f"errors-D{dim}"] = [
            {
                "function": f"F{f}",
                **dict(zip(study.contenders, column.tolist(), strict=True)),
                "published L-SHADE": float(theirs),
            }
            for f, column, theirs in zip(functions, means.T, published, strict=True)
        ]
        ranks = rankdata(means, axis=0)
        lab.tables[f"ranks-D{dim}"] = [
            {"method": name, "mean rank": round(float(rank.mean()), 2)}
            | _verdicts(errors[0], own)
            | {"within twice L-SHADE's": int((own.mean(axis=1) <= 2 * published + 0.01).sum())}
            for name, rank, own in zip(study.contenders, ranks, errors, strict=True)
        ]
        for name, rank in zip(study.contenders, ranks, strict=True):
            error = rank.std() / np.sqrt(len(rank))
            points.append(
                measured(
                    rank.mean(), (rank.mean() - error, rank.mean() + error), D=dim, method=name
                )
            )
    lab.plot("cec-ranks", comparisons.against_axis(points, "mean rank and its standard error"))


def _verdicts(first: Any, other: Any) -> dict[str, int]:
    """The first contender's wins, ties and losses, at the 5% level."""
    tests = [ranksums(ours, theirs) for ours, theirs in zip(first, other, strict=True)]
    signs = [np.sign(test.statistic) * (test.pvalue < 0.05) for test in tests]
    return {"wins": signs.count(-1), "ties": signs.count(0), "losses": signs.count(1)}
