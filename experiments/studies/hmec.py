"""HMEC on CEC 2014, by the number of parts η that the domain is cut into; and the Sphere check."""

import itertools
from typing import Any

import numpy as np

import islands
from experiments.lab import Lab, measured, samples
from islands.methods.hmec import MEMES
from islands.reporting import comparisons

NAMES = {4: "Rosenbrock", 6: "Weierstrass", 7: "Griewank", 10: "Schwefel"}
PUBLISHED_ON_SPHERE = {
    "MEC": 3.5e-5,
    "nelder-mead": 1.3e-7,
    "hooke-jeeves": 1.4e-5,
    "monte-carlo": 5.6e-6,
}


def run(study: Any, lab: Lab) -> None:
    """The three figures, and the check."""
    results, equal = {}, {}
    for function, dim in itertools.product(study.functions, study.dims):
        problem, name = islands.problems.cec2014(function, dim), NAMES.get(function, f"F{function}")
        common = {
            "method": "hmec",
            "island_size": study.size,
            "starts": study.starts,
            "accuracy": study.accuracy,
        }
        limits = {"max_iter": study.iterations, "stall": 30, "stall_tol": 1e-6}
        for parts in study.parts:
            results[name, dim, parts] = lab.multistart(problem, n_islands=parts, **common, **limits)
        budget = round(results[name, dim, study.parts[0]].mean_nfev)
        for parts in study.parts:
            equal[name, dim, parts] = lab.multistart(
                problem, n_islands=parts, max_evals=budget, **common
            )
    _odds(study, lab, results, "")
    _odds(study, lab, equal, "-equal-budget")
    costs = [
        measured(one.nfev, η=parts, n=dim, function=name)
        for (name, dim, parts), r in results.items()
        for one in r.runs
    ]
    lab.plot("figure-2", comparisons.against_axis(costs, "evaluations, over all parts", log=True))
    _wins(
        lab, {(name, parts): r for (name, dim, parts), r in results.items() if dim == study.dims[0]}
    )
    _sphere(study, lab)


def _odds(study: Any, lab: Lab, results: dict[Any, Any], suffix: str) -> None:
    points = [
        measured(r.probability, r.interval, η=parts, n=dim, function=name)
        for (name, dim, parts), r in results.items()
    ]
    lab.plot(
        f"figure-1{suffix}", comparisons.against_axis(points, "probability, with 95% interval")
    )
    lab.tables[f"odds{suffix}"] = [
        {"function": name, "n": dim}
        | {f"η={parts}": results[name, dim, parts].probability for parts in study.parts}
        for name, dim in dict.fromkeys(cell[:2] for cell in results)
    ]
    means = [
        np.mean([r.probability for cell, r in results.items() if cell[2] == parts])
        for parts in study.parts
    ]
    held = bool((np.diff(means) >= 0).all() and means[-1] > means[0])
    label = ", at equal evaluations" * bool(suffix)
    lab.claim(
        f"The probability grows with η{label}",
        held,
        "mean, by η: " + ", ".join(f"{m:.2f}" for m in means),
    )


def _wins(lab: Lab, results: dict[Any, Any]) -> None:
    points = []
    totals: dict[str, Any] = {}
    for (name, parts), result in results.items():
        wins = np.array([[one.meme_wins[meme] for meme in MEMES] for one in result.runs]) / parts
        totals[name] = totals.get(name, 0) + wins.sum(axis=0)
        points += [
            measured(w, η=parts, meme=m, function=name)
            for row in wins
            for m, w in zip(MEMES, row, strict=True)
        ]
    lab.plot("figure-3", comparisons.against_axis(points, "wins in each part"))
    lab.tables["wins"] = [
        {"function": name}
        | dict(zip(MEMES, (total / max(1, total.sum())).round(2).tolist(), strict=True))
        for name, total in totals.items()
    ]
    winners = {name: MEMES[int(total.argmax())] for name, total in totals.items()}
    if first := winners.pop("Rosenbrock", None):
        lab.claim("Hooke-Jeeves wins on Rosenbrock", first == "hooke-jeeves", f"{first} does")
    evidence = ", ".join(f"{name}: {meme}" for name, meme in winners.items())
    lab.claim("Monte-Carlo wins elsewhere", set(winners.values()) == {"monte-carlo"}, evidence)


def _sphere(study: Any, lab: Lab) -> None:
    groups: dict[str, Any] = {"leading": 10, "lagging": 10}
    methods: dict[str, Any] = {"MEC": islands.MEC(adaptive=False, **groups)}
    methods |= {meme: islands.HMEC(memes=(meme,), **groups) for meme in MEMES}
    settings = {
        "n_islands": 1,
        "island_size": 400,
        "max_iter": study.sphere_iterations,
        "starts": study.sphere_starts,
    }
    problem = islands.problems.sphere(study.sphere_dim)
    results = {
        name: lab.multistart(problem, method=method, **settings) for name, method in methods.items()
    }
    lab.plot(
        "sphere",
        comparisons.convergence(
            [s for name, r in results.items() for s in samples(r, method=name)], "evaluations"
        ),
    )
    lab.tables["sphere"] = [
        {
            "method": name,
            "best": r.fun,
            "published": PUBLISHED_ON_SPHERE[name],
            "evaluations": round(r.mean_nfev),
        }
        for name, r in results.items()
    ]
    worst = max(results[meme].fun for meme in MEMES)
    lab.claim(
        "On Sphere every meme beats plain MEC",
        worst < results["MEC"].fun,
        f"{worst:.2g} at worst, against {results['MEC'].fun:.2g}",
    )
