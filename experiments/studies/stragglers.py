"""BBOB on workers whose evaluations take uneven times, in simulated time."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import islands
from experiments import scoring, simulated
from experiments.lab import Lab
from experiments.simulated import Clock


def _ours(**keywords: Any) -> Callable[..., None]:
    def search(problem: Any, clock: Clock, budget: int, seed: int) -> None:
        planned: dict[str, Any] = (
            {} if keywords.get("asynchronous") else {"concurrency": clock.workers}
        )
        planned["method"] = islands.Auto(budget=budget)
        simulated.minimize(
            lambda x: problem(x),
            problem.bounds,
            clock,
            max_evals=2 * budget,  # it is the time that ends the run
            target=problem.f_opt + scoring.TARGETS[-1],
            seed=seed,
            **planned | keywords,
        )

    return search


def _pycma(problem: Any, clock: Clock, budget: int, seed: int) -> None:
    """It is told the first λ values that arrive. It has no bounds, which suits it best on BBOB."""
    import cma

    rng = np.random.default_rng(seed)
    while True:
        options = {"popsize": clock.workers, "verbose": -9, "seed": int(rng.integers(1, 2**31))}
        strategy = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, problem.dim), 2.0, options)
        while not strategy.stop():
            arrived: list[tuple[float, Any]] = []
            while len(arrived) < clock.workers:
                for point in strategy.ask(clock.free) if clock.free else ():
                    clock.start(point, problem(point), (strategy, point))
                arrived += [(f, x) for f, (owner, x) in clock.finish() if owner is strategy]
            strategy.tell([x for _, x in arrived], [f for f, _ in arrived])


def _optuna(problem: Any, clock: Clock, budget: int, seed: int) -> None:
    """TPE, with the liar that its manual advises for parallel trials."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
    study = optuna.create_study(sampler=sampler)
    while True:
        while clock.free:
            trial = study.ask()
            point = [trial.suggest_float(f"x{d}", *pair) for d, pair in enumerate(problem.bounds)]
            clock.start(point, problem(point), trial)
        for value, trial in clock.finish():
            study.tell(trial, value)


_EVEN = "auto, if all times were equal"
CONTENDERS = {
    "auto, asynchronous": _ours(asynchronous=True),
    "pso, asynchronous": _ours(asynchronous=True, method="pso"),
    "auto, concurrency = W": _ours(),
    _EVEN: _ours(),
    "pycma": _pycma,
    "Optuna TPE": _optuna,
}


def _one(job: tuple[str, Any, int, int, int]) -> tuple[scoring.Hits, float]:
    """When each target was reached, and the utilization."""
    name, study, function, instance, seed = job
    problem = islands.problems.bbob(function, study.dim, instance)
    uneven = simulated.stragglers(seed, study.sigma, study.one_in, study.factor)
    clock = Clock(study.workers, study.durations, (lambda x: 1.0) if name == _EVEN else uneven)
    with warnings.catch_warnings(), contextlib.suppress(simulated.TimeUpError):
        warnings.simplefilter("ignore")
        CONTENDERS[name](problem, clock, study.workers * study.durations, seed)
    times, values = np.array(clock.log).T
    is_hit = values[:, None] - problem.f_opt <= scoring.TARGETS
    hits = np.where(is_hit, times[:, None], np.inf).min(axis=0)
    return hits, np.nan if np.isfinite(hits[-1]) else clock.utilization()


def _plot(hits: dict[str, scoring.Hits], study: Any) -> Iterator[Figure]:
    figure = Figure(figsize=(7.2, 4.4), layout="constrained")
    axes, steps = figure.add_subplot(), np.linspace(0, study.durations, 200)
    for name, own in hits.items():
        shares = (own[..., None] <= steps).mean(axis=(0, 1))
        axes.plot(steps, shares, "--" if name == _EVEN else "-", label=name)
    axes.set(xlabel="time, in mean evaluations", ylabel="share of targets reached", ylim=(0, None))
    axes.set_title(f"BBOB at n = {study.dim}, on {study.workers} workers", fontsize=11)
    axes.grid(alpha=0.3)
    axes.legend()
    yield figure


def run(study: Any, lab: Lab) -> None:
    """A table of the targets reached and the workers' utilization, and a plot against time."""
    problems = list(itertools.product(scoring.functions(study.functions), study.instances))
    hits, rows = {}, []
    for name in study.contenders:
        found = lab.map(_one, [(name, study, f, i, lab.seed + 1000 * f + i) for f, i in problems])
        hits[name], busy = np.array([each for each, _ in found]), [each for _, each in found]
        with warnings.catch_warnings():  # a run that reached every target did not last
            warnings.simplefilter("ignore")
            rows.append({"contender": name, "busy": round(float(np.nanmean(busy)), 3)})
        rows[-1]["targets"] = round(scoring.targets(hits[name]), 3)
    lab.tables["targets"] = rows
    lab.plot("stragglers", _plot(hits, study))
