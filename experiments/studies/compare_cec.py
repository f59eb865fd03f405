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
_FLOOR = 0.01  # is added to errors that are compared by their ratio


def _one(job: tuple[str, Any, int, int]) -> float:
    name, problem, budget, seed = job
    error = (
        peers.best_value(name, problem, problem.bounds, budget, problem.f_opt + ZERO, seed)
        - problem.f_opt
    )
    return float(error * (error > ZERO))


def run(study: Any, lab: Lab) -> None:
    """For each dimension, the mean errors and the verdicts. Ablations are run at one of them."""
    functions = list(range(1, 31)) if study.functions == "all" else study.functions
    cells = [(name, dim) for dim in study.dims for name in study.contenders]
    cells += [(name, study.ablation_dim) for name in study.ablations]
    dims = list(dict.fromkeys(dim for _, dim in cells))
    problems = {(d, f): islands.problems.cec2014(f, d) for d in dims for f in functions}
    jobs = {
        (name, d, f, n): (name, problems[d, f], study.budget * d, lab.seed + 1000 * f + n)
        for n, f, (name, d) in itertools.product(range(study.runs), functions, cells)
    }
    found, points = journalled(lab, study.journal, study.budget, _one, jobs), []

    def errors_of(name: str, dim: int) -> Any:
        """As (function, run), to 7 digits, so that rounding decides no rank."""
        runs = range(study.runs)
        return np.array([[f"{found[name, dim, f, n]:.7g}" for n in runs] for f in functions], float)

    for dim in study.dims:
        errors = {name: errors_of(name, dim) for name in study.contenders}
        means = {name: each.mean(axis=1) for name, each in errors.items()}
        published = np.array(_PUBLISHED.get(dim, "nan " * 30).split(), float)
        published = published[np.subtract(functions, 1)]
        columns = {**means, "published L-SHADE": published}
        lab.tables[f"errors-D{dim}"] = [
            {"function": f"F{f}"} | {name: float(each[row]) for name, each in columns.items()}
            for row, f in enumerate(functions)
        ]
        ranks = dict(zip(means, rankdata(list(means.values()), axis=0), strict=True))
        lab.tables[f"ranks-D{dim}"] = [
            {"method": name, "mean rank": round(float(ranks[name].mean()), 2)}
            | _verdicts(errors[study.contenders[0]], errors[name])
            | {"error over published L-SHADE's": _ratio(means[name], published)}
            | {"within twice that": int((means[name] <= 2 * published + _FLOOR).sum())}
            for name in errors
        ]
        for name, rank in ranks.items():
            middle, error = rank.mean(), rank.std() / np.sqrt(len(rank))
            points.append(measured(middle, (middle - error, middle + error), D=dim, method=name))
    lab.plot("cec-ranks", comparisons.against_axis(points, "mean rank and its standard error"))
    for name in study.ablations:
        whole, cut = (errors_of(n, study.ablation_dim) for n in (study.contenders[0], name))
        lab.tables.setdefault("ablations", []).append(
            {"method": name, "error over the whole's": _ratio(cut.mean(axis=1), whole.mean(axis=1))}
            | _verdicts(whole, cut)
        )


def _ratio(errors: Any, others: Any) -> float:
    """The geometric mean over the functions."""
    return round(float(np.exp(np.log((errors + _FLOOR) / (others + _FLOOR)).mean())), 2)


def _verdicts(first: Any, other: Any) -> dict[str, int]:
    """The first contender's wins, ties and losses, at the 5% level."""
    tests = [ranksums(ours, theirs) for ours, theirs in zip(first, other, strict=True)]
    signs = [np.sign(test.statistic) * (test.pvalue < 0.05) for test in tests]
    return {"wins": signs.count(-1), "ties": signs.count(0), "losses": signs.count(1)}
