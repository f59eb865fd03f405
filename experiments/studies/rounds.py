"""BBOB by rounds, in each of which up to W points are evaluated, as on W workers."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import islands
from experiments import scoring
from experiments.lab import Lab

Batch = Callable[[Any], Any]


class _OverError(Exception):
    """The rounds are spent, or the last target is reached."""


class _Rounds:
    """A batch objective that takes as many rounds as its points need, and notes the targets."""

    def __init__(self, problem: Any, workers: int, rounds: int) -> None:
        self._board = scoring.Scoreboard(problem, problem.f_opt)
        self._workers = workers
        self._rounds = rounds
        self._spent = 0
        self.hits = np.full(len(scoring.TARGETS), np.inf)  # the round in which each was reached

    @property
    def is_over(self) -> bool:
        return self._spent == self._rounds or bool(np.isfinite(self.hits[-1]))

    def __call__(self, points: Any) -> Any:
        values = []
        for first in range(0, len(points), self._workers):
            if self.is_over:
                raise _OverError
            values.append(self._board(np.asarray(points[first : first + self._workers])))
            self._spent += 1
            self.hits = np.minimum(
                self.hits, np.where(self._board.hits < np.inf, self._spent, np.inf)
            )
        return np.concatenate(values)


def _ours(method: str, plans: bool) -> Callable[..., None]:
    def search(fun: _Rounds, bounds: Any, workers: int, rounds: int, seed: int) -> None:
        concurrency = workers if plans else None
        optimizer = islands.Optimizer(
            bounds, method=method, concurrency=concurrency, max_evals=workers * rounds, seed=seed
        )
        while not optimizer.done:
            points = optimizer.ask()[:workers]
            optimizer.tell(points, fun(points))

    return search


def _pycma(fun: _Rounds, bounds: Any, workers: int, rounds: int, seed: int) -> None:
    """Without bounds, which suits it best on BBOB."""
    import cma

    rng = np.random.default_rng(seed)
    while True:
        options = {"popsize": workers, "verbose": -9, "seed": int(rng.integers(1, 2**31))}
        strategy = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, len(bounds)), 2.0, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, list(fun(points)))


def _scipy(fun: _Rounds, bounds: Any, workers: int, rounds: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    rng, (low, high) = np.random.default_rng(seed), np.array(bounds).T
    while True:
        differential_evolution(
            lambda x: fun(x.T),
            bounds,
            init=rng.uniform(low, high, (workers, len(bounds))),
            maxiter=rounds,
            tol=0,
            polish=False,
            rng=rng,
            vectorized=True,
            updating="deferred",
        )


CONTENDERS = {
    "auto, concurrency = W": _ours("auto", True),
    "cmaes, concurrency = W": _ours("cmaes", True),
    "auto": _ours("auto", False),
    "pycma, λ = W": _pycma,
    "SciPy DE, W individuals": _scipy,
}


def _one(job: tuple[str, int, int, int, int, int, int]) -> scoring.Hits:
    name, workers, rounds, dim, function, instance, seed = job
    problem = islands.problems.bbob(function, dim, instance)
    fun = _Rounds(problem, workers, rounds)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            CONTENDERS[name](fun, problem.bounds, workers, rounds, seed)
        except (_OverError, RuntimeError):  # SciPy relabels exceptions
            if not fun.is_over:
                raise
    return fun.hits


def _plot(hits: dict[tuple[int, int], dict[str, scoring.Hits]], dim: int) -> Iterator[Figure]:
    figure = Figure(figsize=(max(7.0, 3.7 * len(hits)), 4.2), layout="constrained")
    panels = figure.subplots(1, len(hits), sharey=True, squeeze=False)[0]
    for axes, ((workers, rounds), own) in zip(panels, hits.items(), strict=True):
        steps = np.arange(1, rounds + 1)
        for name, each in own.items():
            axes.plot(steps, (each[..., None] <= steps).mean(axis=(0, 1)), label=name)
        axes.set(title=f"W = {workers} workers", xlabel="rounds", xlim=(0, rounds))
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="share of targets reached", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(f"BBOB at n = {dim}", fontsize=11)
    yield figure


def run(study: Any, lab: Lab) -> None:
    """A table of the targets reached, and a plot of them against rounds."""
    problems = list(itertools.product(scoring.functions(study.functions), study.instances))
    shapes = [(int(workers), int(rounds)) for workers, rounds in study.shapes]
    jobs = [
        (name, workers, rounds, study.dim, f, i, lab.seed + 1000 * f + i)
        for (workers, rounds), name, (f, i) in itertools.product(shapes, CONTENDERS, problems)
    ]
    found = np.reshape(lab.map(_one, jobs), (len(shapes), len(CONTENDERS), len(problems), -1))
    hits = {
        shape: dict(zip(CONTENDERS, own, strict=True))
        for shape, own in zip(shapes, found, strict=True)
    }
    lab.tables["targets"] = [
        {"W × rounds": f"{workers} × {rounds}"}
        | {name: round(scoring.targets(each), 3) for name, each in own.items()}
        for (workers, rounds), own in hits.items()
    ]
    lab.plot("rounds", _plot(hits, study.dim))
