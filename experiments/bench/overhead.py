"""Each optimizer's own time for an evaluation: one core, a Python objective, its time taken off."""

from time import perf_counter
from typing import Any

import numpy as np

from experiments import peers
from experiments.bench.timing import pin_to_one_core, report

BUDGET = 15_000
NAMES = ("auto", "cmaes", "lshade", "SciPy DE", "pycma BIPOP")


def _own_seconds(name: str, dim: int) -> float:
    """For each evaluation. No optimizer reaches the target, so all spend the budget."""
    inside = 0.0

    def rastrigin(x: Any) -> Any:
        nonlocal inside
        began = perf_counter()
        values = np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x), axis=1)
        inside += perf_counter() - began
        return values

    began = perf_counter()
    peers.best_value(name, rastrigin, [(-5, 5)] * dim, BUDGET, -1e9, 1)
    return (perf_counter() - began - inside) / BUDGET


def main() -> None:
    """All are given whole batches, which is the quickest way to run each."""
    from threadpoolctl import threadpool_limits

    pin_to_one_core()
    with threadpool_limits(1):
        for dim in (10, 100):
            rounds = [[_own_seconds(name, dim) for name in NAMES] for _ in range(3)]
            for name, seconds in zip(NAMES, np.min(rounds, axis=0), strict=True):
                report(f"n = {dim}, {name}", f"{seconds * 1e6:.1f} µs")
