"""Each optimizer's own time for an evaluation: one core, a Python objective, its time taken off."""

import functools
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import islands
from experiments import peers
from experiments.bench.timing import pin_to_one_core, report

BUDGET = 15_000
NAMES = ("auto", "cmaes", "lshade", "SciPy DE", "pycma BIPOP")


def _own_seconds(name: str, dim: int, budget: int = BUDGET) -> float:
    """For each evaluation. No optimizer reaches the target, so all spend the budget."""
    inside = 0.0

    def rastrigin(x: Any) -> Any:
        nonlocal inside
        began = perf_counter()
        values = np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x), axis=1)
        inside += perf_counter() - began
        return values

    began = perf_counter()
    peers.best_value(name, rastrigin, [(-5, 5)] * dim, budget, -1e9, 1)
    return (perf_counter() - began - inside) / budget


def _own_seconds_pointwise(search: Callable[[Callable[[Any], float]], object]) -> float:
    """Likewise, with the function called at one point at a time."""
    inside, calls = 0.0, 0

    def rastrigin(x: Any) -> float:
        nonlocal inside, calls
        began = perf_counter()
        value = float(np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x)))
        calls += 1
        inside += perf_counter() - began
        return value

    began = perf_counter()
    search(rastrigin)
    return (perf_counter() - began - inside) / calls


def _against_fcmaes(dim: int = 10) -> None:
    """Its CMA-ES is in C++, and takes one point at a time. It may stop before the budget."""
    from fcmaes import cmaescpp

    box = Bounds([-5.0] * dim, [5.0] * dim)

    def own_times(seed: int) -> tuple[float, float]:
        random = np.random.default_rng(seed)
        ours = functools.partial(islands.minimize, bounds=box, max_evals=BUDGET, seed=seed)
        peer = functools.partial(cmaescpp.minimize, bounds=box, max_evaluations=BUDGET, rg=random)
        return _own_seconds_pointwise(ours), _own_seconds_pointwise(peer)

    ours, peer = np.median([own_times(seed) for seed in range(16)][1:], axis=0)
    note = f"target below 1; {ours * 1e6:.1f} µs and {peer * 1e6:.1f} µs"
    report(f"n = {dim}, pointwise, auto over fcmaes's CMA-ES", f"{ours / peer:.2f} ×", note)


def _quadratic_model() -> None:
    """At the budgets for which ``auto`` uses it."""
    for dim in (10, 20):
        seconds = np.median([_own_seconds("quadratic", dim, 100 * dim) for _ in range(4)][1:])
        report(f"n = {dim}, quadratic, {100 * dim:,} evaluations", f"{seconds * 1e3:.2f} ms")


def main() -> None:
    """Those in the table are given whole batches, which is the quickest way to run each."""
    from threadpoolctl import threadpool_limits

    pin_to_one_core()
    with threadpool_limits(1):
        for dim in (10, 100):
            rounds = [[_own_seconds(name, dim) for name in NAMES] for _ in range(3)]
            for name, seconds in zip(NAMES, np.median(rounds, axis=0), strict=True):
                report(f"n = {dim}, {name}", f"{seconds * 1e6:.1f} µs")
        _against_fcmaes()
        _quadratic_model()
