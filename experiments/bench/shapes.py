"""Awkward sizes, neighbourhoods, variants and Python objectives: one core, float64."""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

import islands
from experiments.bench.peers import ours, pygmo_pso
from experiments.bench.timing import medians, pin_to_one_core, report

ITERATIONS = 200
NEIGHBOURHOODS = ("ring", "torus", "cluster")
# The most time that each should take, as a multiple of plain PSO's on a clique.
TARGETS = {**dict.fromkeys(NEIGHBOURHOODS, 1.35), "fips": 5, "dspso": 3, "charged": 3}


def main() -> None:
    """Print the ratios."""
    pin_to_one_core()
    for size, dim in [(48, 8), (50, 8), (48, 7), (50, 7), (33, 31), (63, 101)]:
        calls = {
            "ours": ours(16, size, dim, ITERATIONS),
            "peer": pygmo_pso(16 * size, dim, ITERATIONS),
        }
        seconds = medians(calls, 5)
        report(f"16 × {size} × {dim}, against pygmo", f"{seconds['peer'] / seconds['ours']:.1f} ×")

    run: Callable[..., object] = ours(16, 64, 30, ITERATIONS)
    methods = {n: islands.PSO(neighbourhood=n) if n in NEIGHBOURHOODS else n for n in TARGETS}
    variants = {name: functools.partial(run, method=method) for name, method in methods.items()}
    seconds = medians({"plain": run, **variants})
    for name, target in TARGETS.items():
        ratio = seconds[name] / seconds["plain"]
        report(f"{name}, time over plain PSO's", f"{ratio:.2f} ×", f"target {target}")

    _python_objective()
    _numba_objective()


def _python_objective() -> None:
    """Our time is a whole run's, less that of calling the function as often in a bare loop."""

    def fun(x: np.ndarray) -> float:
        return float(x @ x)

    def batched(x: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", x, x)

    run = functools.partial(islands.minimize, bounds=[(-5, 4)] * 10, method="pso", max_iter=300)
    first = run(fun)
    point, batch = first.x, first.population[: first.island_size]
    seconds = medians(
        {
            "pointwise": lambda: run(fun),
            "pointwise alone": lambda: [fun(point) for _ in range(first.nfev)],
            "batched": lambda: run(batched, batch=True),
            "batched alone": lambda: [batched(batch) for _ in range(first.nfev // len(batch))],
        }
    )
    for form, target in (("pointwise", "target 1"), ("batched", "")):
        own = (seconds[form] - seconds[f"{form} alone"]) / first.nfev
        report(f"own time a point, Python, {form}, n = 10", f"{own * 1e6:.2f} µs", target)


def _numba_objective() -> None:
    def rastrigin(x: np.ndarray) -> float:
        total = 0.0
        for value in x:
            total += value * value + 10 - 10 * math.cos(2 * math.pi * value)
        return total

    def with_arrays(x: np.ndarray) -> float:
        return np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x))

    run = functools.partial(islands.minimize, bounds=[(-5, 4)] * 30, method="pso", max_iter=100)
    for label, fun in (("a loop", rastrigin), ("arrays", with_arrays)):
        forms = {"python": fun, "numba": numba.njit(fun)}
        seconds = medians({name: functools.partial(run, each) for name, each in forms.items()}, 5)
        ratio = seconds["python"] / seconds["numba"]
        report(f"Numba against Python, {label}, n = 30", f"{ratio:.1f} ×", "target 10")
