"""Tens to thousands of calls of a simulator: the share of 11 errors, from 1 to 1e-5, reached."""

import contextlib
import functools
import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares, minimize

import islands
from experiments import costly, mixed, scoring
from experiments.costly import Costly
from experiments.lab import Lab

ERRORS = np.logspace(0, -5, 11)


class _SpentError(Exception):
    """The budget is spent."""


class Simulator:
    """Asking again at the last point is free, as a user of SciPy would arrange."""

    def __init__(self, problem: Costly, budget: int) -> None:
        self.problem, self.left, self.best, self.seconds = problem, budget, np.inf, 0.0
        self._known: dict[bytes, Any] = {}

    def __call__(self, x: Any) -> Any:
        """One call."""
        if self.left == 0:
            raise _SpentError
        began, returned = time.process_time(), self.problem.simulate(x)
        self.left, self.best = self.left - 1, np.fmin(self.best, self.problem.value(returned))
        self.seconds += time.process_time() - began
        return returned

    def once(self, x: Any) -> Any:
        """The objective and the constraints at one point come from one call."""
        if x.tobytes() not in self._known:
            self._known[x.tobytes()] = self(x)
        return self._known[x.tobytes()]


def _ours(without: str = "") -> Callable[[Simulator, np.random.Generator], None]:
    def search(fun: Simulator, rng: np.random.Generator) -> None:
        method = islands.Auto(parts=tuple(p for p in islands.Auto().parts if p != without))
        keywords: dict[str, Any] = fun.problem.keywords | {"max_evals": fun.left, "method": method}
        islands.minimize(fun, fun.problem.bounds, seed=rng, **keywords)
        raise _SpentError

    return search


def _scipy(method: str, **options: Any) -> Callable[[Simulator, np.random.Generator], None]:
    def search(fun: Simulator, rng: np.random.Generator) -> None:
        bounds = np.array(fun.problem.bounds, float)
        # Without a margin they end just outside, where no point counts.
        limits = {"type": "ineq", "fun": lambda x: -fun.once(x)[1] - 1e-8}
        minimize(
            lambda x: fun.once(x)[0],
            rng.uniform(*bounds.T),
            method=method,
            bounds=bounds,
            constraints=limits,
            options=options,
        )

    return search


def _least_squares(fun: Simulator, rng: np.random.Generator) -> None:
    bounds = np.array(fun.problem.bounds, float).T
    least_squares(fun, rng.uniform(*bounds), bounds=bounds)


def _optuna(sampler: str) -> Callable[[Simulator, np.random.Generator], None]:
    def search(fun: Simulator, rng: np.random.Generator) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        study = optuna.create_study(
            sampler=getattr(optuna.samplers, sampler)(seed=int(rng.integers(2**31)))
        )
        while True:
            trial = study.ask()
            study.tell(trial, fun(fun.problem.suggested(trial)))

    return search


def _pycma(fun: Simulator, rng: np.random.Generator) -> None:
    """With its own handling of integers, and a population that doubles at each restart."""
    import cma

    low, high = np.array(fun.problem.bounds, float).T
    integers = np.flatnonzero(fun.problem.keywords["integrality"]).tolist()
    options = {"bounds": [low, high], "CMA_stds": high - low, "integer_variables": integers}
    options |= {"verbose": -9, "seed": int(rng.integers(1, 2**31))}
    cma.fmin2(fun, lambda: rng.uniform(low, high), 0.2, options, restarts=9)


CONTENDERS = {
    "auto": _ours(),
    **{f"auto, no {part}": _ours(part) for part in islands.Auto().parts},
    "SLSQP": _scipy("SLSQP", ftol=1e-11),
    "COBYQA": _scipy("COBYQA", final_tr_radius=1e-9, scale=True),
    "pycma": _pycma,
    "least_squares": _least_squares,
    "Optuna GP": _optuna("GPSampler"),
    "Optuna TPE": _optuna("TPESampler"),
    "random search": _optuna("RandomSampler"),
}


@functools.lru_cache(maxsize=2)
def _problems(kind: str, seed: int) -> dict[str, Costly]:
    return dict(getattr(mixed if "mix" in kind else costly, kind)(seed))


def _one(job: tuple[str, int, str, int, str]) -> tuple[float, float]:
    """The best feasible value, and the contender's own milliseconds a call."""
    kind, seed, name, budget, contender = job
    fun, rng = (
        Simulator(_problems(kind, seed)[name], budget),
        np.random.default_rng([seed, *name.encode()]),
    )
    began = time.process_time()
    with warnings.catch_warnings(), contextlib.suppress(_SpentError):
        warnings.simplefilter("ignore")
        while True:
            CONTENDERS[contender](fun, rng)
    return fun.best, 1000 * (time.process_time() - began - fun.seconds) / budget


def run(study: Any, lab: Lab) -> None:
    """A table for each kind of problem and budget, with a row for each contender."""
    for label in study.cases:
        case = study.all_cases[label]
        kind, contenders = case["kind"], study.contenders or case["contenders"]
        seeds = range(lab.seed, lab.seed + study.runs)
        names = list(_problems(kind, lab.seed))
        jobs = itertools.product([kind], seeds, names, [case["budget"]], contenders)
        found = np.reshape(lab.map(_one, list(jobs)), (len(seeds), len(names), len(contenders), 2))
        known = np.array([[(p.best, p.unit) for p in _problems(kind, s).values()] for s in seeds])
        values, best, unit = found[..., 0], known[..., :1], known[..., 1:]
        errors = (values - np.where(np.isnan(best), values.min(axis=2, keepdims=True), best)) / unit
        shares = (errors[..., None] <= (scoring.TARGETS if kind == "bbob_mixint" else ERRORS)).mean(
            axis=(0, 3)
        )
        lab.tables[label] = [
            {"contender": contender, "all": round(shares[:, n].mean(), 3)}
            | dict(zip(names, shares[:, n].round(2).tolist(), strict=True))
            | {"own ms": round(found[:, :, n, 1].mean(), 2)}
            for n, contender in enumerate(contenders)
        ]
