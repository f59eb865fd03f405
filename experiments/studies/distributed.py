"""Distributed PSO on BBOB. Every swarm has the paper's restarts, and rings migrate by proxy."""

import itertools
from typing import Any

import numpy as np
from scipy.stats import wilcoxon

import islands
from experiments import scoring
from experiments.lab import Lab

_PLAIN = islands.PSO(particle_restart=40, swarm_restart=100)
# The method, and the swarms' sizes. A swarm's course is the same on any device, so the paper's
# GPU swarm runs on the CPU, where COCO's functions are.
SETUPS = {
    "40 plain": (_PLAIN, [40]),
    "half charged": ("charged", [40]),
    "ring of 2": (_PLAIN, [40] * 2),
    "ring of 4": (_PLAIN, [40] * 4),
    "40 and a GPU's 640": (_PLAIN, [40, 640]),
}
# A gain below this share of the targets counts as little.
_LITTLE = 0.03


def _one(job: tuple[str, int, tuple[int, int, int], int]) -> scoring.Hits:
    setup, budget, problem, seed = job
    method, sizes = SETUPS[setup]
    shape: dict[str, Any] = {
        "n_islands": len(sizes),
        "island_size": sizes,
        "migration": "proxy",
        "season_length": 10,
    }
    return scoring.search(
        islands.problems.bbob(*problem), method=method, max_evals=budget, seed=seed, **shape
    )


def run(study: Any, lab: Lab) -> None:
    """Each setup for the same iterations, and for the evaluations of a single swarm."""
    problems = [
        (f, study.dim, i)
        for f, i in itertools.product(scoring.functions(study.functions), study.instances)
    ]
    single = 40 * study.iterations
    budgets = {name: sum(sizes) * study.iterations for name, (_, sizes) in SETUPS.items()}
    cells = list(dict.fromkeys([*budgets.items(), *((name, single) for name in SETUPS)]))
    jobs = [(*cell, problem, lab.seed + n) for cell in cells for n, problem in enumerate(problems)]
    hits = dict(
        zip(cells, np.reshape(lab.map(_one, jobs), (len(cells), len(problems), -1)), strict=True)
    )
    lab.tables["scores"] = [
        {
            "setup": name,
            "evaluations": budget,
            "targets": round(scoring.targets(hits[name, budget]), 3),
        }
        | {f"targets at {single}": round(scoring.targets(hits[name, single]), 3)}
        for name, budget in budgets.items()
    ]
    lab.plot(
        "targets",
        [scoring.plot({name: (hits[name, budget], budget) for name, budget in budgets.items()})],
    )

    def gain(name: str, budget: int) -> tuple[float, float, str]:
        gains = np.isfinite(hits[name, budget]).mean(axis=1) - np.isfinite(
            hits["40 plain", single]
        ).mean(axis=1)
        p = float(wilcoxon(gains).pvalue) if gains.any() else 1.0
        return (
            float(gains.mean()),
            p,
            f"{gains.mean():+.3f} of the targets, signed-rank p = {p:.1g}",
        )

    for text, name in (
        ("Charge helps little", "half charged"),
        ("The GPU's swarm helps little", "40 and a GPU's 640"),
    ):
        mean, _, evidence = gain(name, budgets[name])
        lab.claim(text, mean < _LITTLE, evidence)
    for label, budget in (("", budgets["ring of 4"]), (", at equal evaluations", single)):
        mean, p, evidence = gain("ring of 4", budget)
        lab.claim(f"Four nodes help clearly{label}", mean >= _LITTLE and p < 0.05, evidence)
