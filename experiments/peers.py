"""Other optimizers, each with its own defaults, and restarted until its budget is spent."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import islands

Batch = Callable[[Any], Any]


class _SpentError(Exception):
    """The budget is spent, or the last target is reached."""


class Metered:
    """A batch objective that ends the optimizer's run at the budget or at the target."""

    def __init__(self, fun: Batch, budget: int, target: float) -> None:
        self._fun, self._target = fun, target
        self.left, self.best = budget, np.inf

    def __call__(self, points: Any) -> Any:
        """The values at ``points``."""
        values = np.asarray(self._fun(np.asarray(points, float)[: self.left]))
        self.left, self.best = self.left - len(values), min(self.best, values.min())
        if self.is_spent:
            raise _SpentError
        return values

    @property
    def is_spent(self) -> bool:
        """Whether the run is over."""
        return bool(self.left == 0 or self.best <= self._target)


def _pycma(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    import cma

    low, high = box.T
    options = {"bounds": [low[0], high[0]], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    start, step = (lambda: rng.uniform(0.8 * low, 0.8 * high)), (high[0] - low[0]) / 5
    cma.fmin2(
        None,
        start,
        step,
        options,
        restarts=9,
        bipop=True,
        parallel_objective=lambda x: list(fun(x)),
    )


def _jso(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    import minionpy

    bounds, seed = list(map(tuple, box.tolist())), int(rng.integers(2**31))
    minionpy.jSO(
        lambda x: list(fun(x)), bounds, maxevals=fun.left, seed=seed, options={"x_tol": 0.0}
    ).optimize()


def _scipy(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    from scipy.optimize import differential_evolution

    batched = {"vectorized": True, "updating": "deferred"}
    differential_evolution(
        lambda x: fun(x.T), box, maxiter=10**6, tol=0, polish=False, rng=rng, **batched
    )


def _pygmo(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    import pygmo

    class Problem:
        def fitness(self, x: Any) -> Any:
            return fun(x[None])

        def batch_fitness(self, flat: Any) -> Any:
            return fun(flat.reshape(-1, len(box)))

        def get_bounds(self) -> Any:
            return tuple(box.T)

    # The generational form of pygmo's PSO, which takes a swarm's values in one call.
    swarm = pygmo.pso_gen(gen=fun.left // 40 + 1, seed=int(rng.integers(2**31)))
    swarm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    pygmo.algorithm(swarm).evolve(pygmo.population(Problem(), 40, seed=int(rng.integers(2**31))))


def _scipy_local(method: str) -> Callable[[Metered, Any, np.random.Generator], None]:
    def search(fun: Metered, box: Any, rng: np.random.Generator) -> None:
        from scipy.optimize import minimize

        tight = {"ftol": 1e-11} if method == "SLSQP" else {"final_tr_radius": 1e-10}
        start = rng.uniform(*box.T)
        minimize(lambda x: fun(x[None])[0], start, method=method, bounds=box, options=tight)

    return search


def _lq_cma(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    import cma

    low, high = box.T
    options = {"bounds": [low[0], high[0]], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
    start, step = rng.uniform(0.8 * low, 0.8 * high), (high[0] - low[0]) / 5
    cma.fmin_lq_surr2(lambda x: fun([x])[0], start, step, options)


def _tpe(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    import optuna

    def trial_value(trial: Any) -> float:
        return float(fun([[trial.suggest_float(f"x{d}", *pair) for d, pair in enumerate(box)]])[0])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)))
    optuna.create_study(sampler=sampler).optimize(trial_value)


def _fcmaes_retry(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    """The loop of its one worker, in this process, so that the evaluations are counted here."""
    from fcmaes import advretry
    from fcmaes.optimizer import de_cma
    from loguru import logger
    from scipy.optimize import Bounds

    logger.disable("fcmaes")  # it prints every improvement
    store = advretry.Store(
        lambda x: math.inf if fun.is_spent else _quietly(fun, x), Bounds(*box.T), num_retries=5000
    )
    search = de_cma(1500).minimize

    def until_spent(*arguments: Any) -> Any:
        if fun.is_spent:
            raise KeyboardInterrupt  # it goes on after any other exception
        return search(*arguments)

    with contextlib.suppress(KeyboardInterrupt):
        advretry._retry_loop(0, [rng], store, until_spent, math.inf)


def _quietly(fun: Metered, x: Any) -> float:
    try:
        return float(fun([x])[0])
    except _SpentError:
        return math.inf


def _random_search(fun: Metered, box: Any, rng: np.random.Generator) -> None:
    fun(rng.uniform(box[:, 0], box[:, 1], (min(fun.left, 1000), len(box))))


PEERS: dict[str, Callable[[Metered, Any, np.random.Generator], None]] = {
    "pycma BIPOP": _pycma,
    "minionpy jSO": _jso,
    "SciPy DE": _scipy,
    "pygmo PSO": _pygmo,
    "SLSQP": _scipy_local("SLSQP"),
    "COBYQA": _scipy_local("COBYQA"),
    "lq-CMA-ES": _lq_cma,
    "Optuna TPE": _tpe,
    "fcmaes retry": _fcmaes_retry,
    "random search": _random_search,
}
_PARTS = {
    "quadratic": "quadratic model",
    "bfgs": "BFGS",
    "coordinate": "coordinate search",
    "cmaes": "CMA-ES",
    "lshade": "L-SHADE",
    "retry": "retries",
    "surrogate": "surrogate",
}
ABLATIONS: dict[str, dict[str, Any]] = {
    **{
        f"auto, no {label}": {"method": islands.Auto(parts=tuple(p for p in _PARTS if p != part))}
        for part, label in _PARTS.items()
    },
    "auto, no steering": {"method": islands.Auto(steer=False)},
    "auto, no migration": {"method": "auto", "migration": "none"},
}
OURS = {
    name: {"method": name} for name in ("auto", "cmaes", "lshade", "pso", "quadratic", "retry")
} | ABLATIONS


def best_value(name: str, fun: Batch, bounds: Any, budget: int, target: float, seed: int) -> float:
    """Run one of :data:`PEERS` or :data:`OURS`. The target only ends the run."""
    if name in OURS:
        limits: dict[str, Any] = {"max_evals": budget, "target": target, "seed": seed}
        result = islands.minimize(fun, bounds, batch=True, **limits, **OURS[name])
        if result.stop == "interrupted":  # a study must not keep the value of half a run
            raise KeyboardInterrupt
        return float(result.fun)
    metered, rng = Metered(fun, budget, target), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while not metered.is_spent:
            try:
                PEERS[name](metered, np.array(bounds), rng)
            except (_SpentError, RuntimeError):  # SciPy and minionpy relabel exceptions
                if not metered.is_spent:
                    raise
    return float(metered.best)
