"""Our methods, their ablations and the peers on BBOB, by one script."""

import itertools
from typing import Any

import numpy as np

import islands
from experiments import peers, scoring
from experiments.journal import journalled
from experiments.lab import Lab


def _one(job: tuple[str, int, int, int, int, int]) -> list[float]:
    name, dim, function, instance, budget, seed = job
    problem: Any = islands.problems.bbob(function, dim, instance)
    board = scoring.Scoreboard(problem, problem.f_opt)
    peers.best_value(name, board, problem.bounds, budget, problem.f_opt + scoring.TARGETS[-1], seed)
    return list(board.hits.tolist())


def run(study: Any, lab: Lab) -> None:
    """Two tables and a plot for each dimension. Ablations are run at one of them."""
    problems = list(itertools.product(scoring.functions(study.functions), study.instances))
    cells = [(name, dim) for dim in study.dims for name in study.contenders]
    cells += [(name, study.ablation_dim) for name in study.ablations]
    jobs = {
        (name, dim, f, i): (name, dim, f, i, study.budget * dim, lab.seed + 1000 * f + i)
        for (name, dim), (f, i) in itertools.product(cells, problems)
    }
    found = journalled(lab, study.journal, study.budget, _one, jobs)
    hits = {cell: np.array([found[(*cell, *problem)] for problem in problems]) for cell in cells}
    for dim in dict.fromkeys(dim for _, dim in cells):
        budget, own = (
            study.budget * dim,
            {name: each for (name, d), each in hits.items() if d == dim},
        )
        lab.tables[f"n{dim}"] = [
            {
                "method": name,
                "targets": round(scoring.targets(each), 3),
                "area": round(scoring.area(each, budget), 3),
            }
            for name, each in own.items()
        ]
        functions = scoring.functions(study.functions)
        lab.tables[f"functions-n{dim}"] = [
            {"function": f"f{function}"}
            | {
                name: round(scoring.targets(np.split(each, len(functions))[row]), 2)
                for name, each in own.items()
            }
            for row, function in enumerate(functions)
        ]
        shown = {name: (each, budget) for name, each in own.items() if name not in peers.ABLATIONS}
        lab.plot(f"bbob-n{dim}", [scoring.plot(shown)])
