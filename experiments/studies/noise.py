"""How good the returned point truly is, when the values are noisy.

One table is of ``noisy=True`` on BBOB with many evaluations. The other is of plain runs with few
evaluations, on rotated bowls whose values are off by 5 %.
"""

import itertools
from typing import Any

import numpy as np

import islands
from experiments import peers
from experiments.lab import Lab

_BOUNDS = (-5.0, 5.0)
# Errors below these count as these, in a ratio.
_FLOORS = {"additive": 1e-3, "multiplicative": 1e-8}


def _lra_cma(fun: Any, dim: int, budget: int, seed: int) -> Any:
    """The final mean of CMA-ES with learning-rate adaptation, from the package ``cmaes``."""
    from cmaes import CMA

    start, box = np.random.default_rng(seed).uniform(-4, 4, dim), np.array([_BOUNDS] * dim)
    search = CMA(start, 2.0, bounds=box, lr_adapt=True, seed=seed)
    for _ in range(budget // search.population_size):
        points = np.array([search.ask() for _ in range(search.population_size)])
        search.tell(list(zip(points, fun(points), strict=True)))
    return np.clip(search.mean, *_BOUNDS)


def _on_bbob(job: tuple[str, int, int, int, int, int]) -> tuple[float, float, float]:
    """Our true error, the peer's, and our reported value's miss in its own standard errors."""
    kind, function, instance, dim, budget, seed = job
    problem: Any = islands.problems.bbob(function, dim, instance)
    random = np.random.default_rng(seed)

    def error(points: Any) -> Any:
        return problem(np.atleast_2d(points)) - problem.f_opt

    def noisy(points: Any) -> Any:
        draws = random.normal(size=len(points))
        if kind == "additive":
            return error(points) + draws
        return error(points) * np.exp(draws / 2 - 1 / 8)  # log-normal, with a mean of 1

    ours = islands.minimize(
        noisy, problem.bounds, batch=True, noisy=True, max_evals=budget, seed=seed
    )
    true = error(ours.x)[0]
    miss = (ours.fun - true) / ours.fun_error if ours.fun_error else 0.0
    return true, error(_lra_cma(noisy, dim, budget, seed))[0], miss


def _on_a_bowl(job: tuple[str, int, int, int]) -> float:
    """The true value at the point whose noisy value was lowest."""
    name, dim, budget, seed = job
    random = np.random.default_rng([seed, 1])
    turn = np.linalg.qr(random.normal(size=(dim, dim)))[0]
    centre, curvatures = random.uniform(-4, 4, dim), np.geomspace(1, 100, dim)
    seen: list[tuple[float, float]] = []

    def noisy(points: Any) -> Any:
        true = ((points - centre) @ turn) ** 2 @ curvatures
        values = true * (1 + 0.05 * random.normal(size=len(true)))
        seen.extend(zip(values, true, strict=True))
        return values

    peers.best_value(name, noisy, [_BOUNDS] * dim, budget, -1.0, seed)
    return float(min(seen)[1])


def run(study: Any, lab: Lab) -> None:
    """Errors on BBOB are geometric means over the instances, and on the bowls medians."""
    cases = list(itertools.product(_FLOORS, study.functions, study.instances))
    jobs = [(k, f, i, study.dim, study.budget, lab.seed + 1000 * f + i) for k, f, i in cases]
    found = np.reshape(lab.map(_on_bbob, jobs), (len(_FLOORS), len(study.functions), -1, 3))
    lab.tables |= {"summary": [], "functions": []}
    for (kind, floor), runs in zip(_FLOORS.items(), found, strict=True):
        errors = np.exp(np.log(np.maximum(runs[..., :2], floor)).mean(axis=1))
        lab.tables["functions"] += [
            {"noise": kind, "function": f"f{function}", "auto": ours, "LRA-CMA-ES": theirs}
            for function, (ours, theirs) in zip(study.functions, errors.tolist(), strict=True)
        ]
        ratio = np.exp(np.log(errors[:, 0] / errors[:, 1]).mean())
        lab.tables["summary"].append(
            {
                "noise": kind,
                "our error over the peer's": round(float(ratio), 3),
                "mean miss of our value, in standard errors": round(runs[..., 2].mean(), 2),
            }
        )
    seeds = range(lab.seed, lab.seed + study.bowls)
    lab.tables["bowls"] = [
        {"evaluations": budget}
        | {
            name: float(
                np.median(lab.map(_on_a_bowl, [(name, study.dim, budget, s) for s in seeds]))
            )
            for name in study.bowl_contenders
        }
        for budget in study.bowl_budgets
    ]
