"""GIPSO's figures. Each function is on [-20, 20], and a season is 50 iterations."""

import itertools
from typing import Any

import numpy as np

import islands
from experiments.lab import Lab, measured, samples
from islands.reporting import comparisons

_FLOOR = 1e-12


def _problem(name: str, dim: int) -> Any:
    return getattr(islands.problems, name)(dim, (-20, 20))


def _depth(result: Any) -> float:
    """The mean of log10(error) over a run's iterations and over the runs: lower is faster."""
    means = []
    for run in result.runs:
        widths = np.diff(run.history["iteration"], append=run.nit + 1)
        means.append(
            np.average(np.log10(np.maximum(run.history["best_f"], _FLOOR)), weights=widths)
        )
    return float(np.mean(means))


def _listed(names: list[str]) -> str:
    return ", ".join(names) or "none"


def run(study: Any, lab: Lab) -> None:
    """All figures."""

    def starts(name: str, dim: int, **settings: Any) -> Any:
        settings = {"max_iter": study.iterations, "method": "pso", **settings}
        return lab.multistart(
            _problem(name, dim), starts=study.starts, accuracy=study.accuracy, **settings
        )

    _number_of_islands(study, lab, starts)
    _island_size(study, lab, starts)
    _migration(study, lab, starts)
    _speedup(study, lab)
    _time_an_island(study, lab)


def _number_of_islands(study: Any, lab: Lab, starts: Any) -> None:
    """Figures 1 and 4, at equal iterations and at the evaluations of four islands."""
    budget = {"max_iter": None, "max_evals": 4 * 32 * (study.iterations + 1)}
    cells = list(itertools.product(study.functions, study.islands))
    in_step = {(f, k): starts(f, study.dim, n_islands=k, island_size=32) for f, k in cells}
    equal = {(f, k): starts(f, study.dim, n_islands=k, island_size=32, **budget) for f, k in cells}
    for name, results, against in (
        ("", in_step, "iteration"),
        ("-equal-budget", equal, "evaluations"),
    ):
        for figure, counts in (("figure-1", study.islands), ("figure-4", (1, 4))):
            runs = [
                s
                for (f, k), r in results.items()
                if k in counts
                for s in samples(r, K=k, function=f)
            ]
            lab.plot(figure + name, comparisons.convergence(runs, against))
    lab.tables["islands"] = [
        {"function": f, "budget": label}
        | {f"K={k}": round(_depth(results[f, k]), 2) for k in study.islands}
        for label, results in (("equal iterations", in_step), ("equal evaluations", equal))
        for f in study.functions
    ]
    for label, results in (("", in_step), (", at equal evaluations", equal)):
        depths = {f: [_depth(results[f, k]) for k in study.islands] for f in study.functions}
        steady = [f for f in study.functions if (np.diff(depths[f]) < 0).all()]
        lab.claim(
            f"Figure 1: steadily faster as K grows{label}",
            steady == study.functions,
            f"so on: {_listed(steady)}",
        )
        faster = [f for f in study.functions if _depth(results[f, 4]) < _depth(results[f, 1])]
        lab.claim(
            f"Figure 4: four islands beat one swarm{label}",
            faster == study.functions,
            f"so on: {_listed(faster)}",
        )


def _island_size(study: Any, lab: Lab, starts: Any) -> None:
    """Figures 2 and 3."""
    rates = {}
    for figure, dim in (("figure-2", 4), ("figure-3", 8)):
        cells = itertools.product(study.functions, study.sizes)
        results = {(f, nu): starts(f, dim, n_islands=4, island_size=nu) for f, nu in cells}
        runs = [s for (f, nu), r in results.items() for s in samples(r, nu=nu, function=f)]
        lab.plot(figure, comparisons.convergence(runs))
        lab.tables.setdefault("sizes", []).extend(
            {"function": f, "n": dim}
            | {f"ν={nu}": round(results[f, nu].probability, 2) for nu in study.sizes}
            for f in study.functions
        )
        rates[dim] = {
            nu: float(np.mean([results[f, nu].probability for f in study.functions]))
            for nu in study.sizes
        }
    shown = {
        n: "share solved, by ν: " + ", ".join(f"{r:.2f}" for r in by.values())
        for n, by in rates.items()
    }
    lab.claim(
        "Figure 2: at n = 4, size matters little", np.ptp(list(rates[4].values())) <= 0.2, shown[4]
    )
    lab.claim(
        "Figure 3: at n = 8, ν = 2 to 4 stalls",
        max(r for nu, r in rates[8].items() if nu <= 4) < 0.5,
        shown[8],
    )
    lab.claim("Figure 3: at n = 8, ν = 8 suffices", rates[8][8] >= 0.8, shown[8])


def _spread(job: tuple[str, int, str, int]) -> float:
    """The standard deviation of all personal bests after four seasons, averaged over variables."""
    name, dim, kind, seed = job
    settings: dict[str, Any] = {"method": "pso", "n_islands": 8, "island_size": 16, "max_iter": 200}
    return float(
        islands.minimize(_problem(name, dim), migration=kind, seed=seed, **settings)
        .population.std(0)
        .mean()
    )


def _migration(study: Any, lab: Lab, starts: Any) -> None:
    cells = list(itertools.product(study.functions, ("replicate", "move", "none")))
    results = {
        (f, m): starts(f, study.dim, n_islands=8, island_size=16, migration=m) for f, m in cells
    }
    lab.plot(
        "migration",
        comparisons.convergence(
            [s for (f, m), r in results.items() for s in samples(r, migration=m, function=f)]
        ),
    )
    jobs = [(f, study.dim, m, lab.seed + n) for f, m in cells for n in range(study.starts)]
    spreads = dict(
        zip(
            cells,
            np.median(np.reshape(lab.map(_spread, jobs), (len(cells), -1)), axis=1),
            strict=True,
        )
    )
    lab.tables["migration"] = [
        {
            "function": f,
            "migration": m,
            "depth": round(_depth(results[f, m]), 2),
            "spread": float(spreads[f, m]),
        }
        for f, m in cells
    ]
    faster = [
        f for f in study.functions if _depth(results[f, "replicate"]) < _depth(results[f, "move"])
    ]
    wider = [f for f in study.functions if spreads[f, "move"] > spreads[f, "replicate"]]
    lab.claim(
        "Replication converges faster than moves",
        faster == study.functions,
        f"so on: {_listed(faster)}",
    )
    lab.claim("Moves keep more diversity", wider == study.functions, f"so on: {_listed(wider)}")


def _speedup(study: Any, lab: Lab) -> None:
    """Figure 5: Sphere to 1e-6, over one core in process."""
    where: dict[str, Any] = (
        {"device": "cuda"}
        if lab.has_gpu
        else {"executor": lab.executor, "workers": lab.workers or 2}
    )
    points, medians = [], {}
    for total, dim in itertools.product((32, 64), (4, 8, 16)):
        settings = {
            "method": "pso",
            "n_islands": 4,
            "island_size": total // 4,
            "target": 1e-6,
            **where,
        }
        seeds = range(lab.seed, lab.seed + study.timed_starts)
        found = [
            islands.minimize(_problem("sphere", dim), seed=s, baseline=True, **settings).speedup
            for s in seeds
        ]
        points += [measured(each, n=dim, population=total) for each in found]
        medians[total, dim] = float(np.median(found))
    device = "the GPU" if lab.has_gpu else "two CPU workers"
    lab.plot("figure-5", comparisons.against_axis(points, f"speed-up of {device}", 1))
    lab.tables["speed-up"] = [
        {"population": t, "n": n, "speed-up": round(e, 2)} for (t, n), e in medians.items()
    ]
    grows = medians[64, 16] > 3 * medians[64, 4] and medians[64, 16] > 1.5 * medians[32, 16]
    evidence = f"{min(medians.values()):.2f} to {max(medians.values()):.2f} on {device}"
    lab.claim(
        "Figure 5: on a GPU, speed-up grows with n and the population",
        grows if lab.has_gpu else None,
        evidence,
    )


def _time_an_island(study: Any, lab: Lab) -> None:
    """Figure 6."""
    points, best = [], {}
    for count in study.timed_islands:
        settings = {
            "method": "pso",
            "n_islands": count,
            "island_size": 16,
            "max_iter": study.iterations,
        }
        problem, device = _problem("rosenbrock", study.dim), "cuda" if lab.has_gpu else "cpu"
        times = [
            islands.minimize(problem, device=device, **settings).seconds
            for _ in range(study.timed_starts)
        ]
        points += [measured(1e3 * seconds / count, K=count) for seconds in times]
        best[count] = min(times) / count
    lab.plot("figure-6", comparisons.against_axis(points, "milliseconds for each island"))
    beyond = [seconds for count, seconds in best.items() if count >= 16]
    where = "the GPU" if lab.has_gpu else "one core"
    evidence = f"slowest over fastest is {max(beyond) / min(beyond):.2f}, on {where}"
    lab.claim(
        "Figure 6: time / K is flat beyond K = 16", max(beyond) <= 1.25 * min(beyond), evidence
    )
