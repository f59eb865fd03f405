"""Each optimizer's own time for an evaluation: one core, a Python objective, its time taken off."""

import functools
from typing import Any

import numpy as np

from experiments import peers
from experiments.bench.timing import fastest, pin_to_one_core, report

BUDGET = 15_000


def _rastrigin(x: Any) -> Any:
    return np.sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x), axis=1)


def main() -> None:
    """All are given whole batches, which is the quickest way to run each."""
    pin_to_one_core()
    names = ("auto", "cmaes", "lshade", "SciPy DE", "pycma BIPOP")
    for dim in (10, 100):
        arguments, points = (_rastrigin, [(-5, 5)] * dim, BUDGET, -1e9, 1), np.ones((BUDGET, dim))
        calls = {name: functools.partial(peers.best_value, name, *arguments) for name in names}
        seconds = fastest({**calls, "objective": functools.partial(_rastrigin, points)}, 2)
        for name in names:
            report(
                f"n = {dim}, {name}",
                f"{(seconds[name] - seconds['objective']) / BUDGET * 1e6:.1f} µs",
            )
