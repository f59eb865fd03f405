"""Awkward sizes, neighbourhoods and Python objectives: one core, float64."""

import functools
import math

import numba
import numpy as np

import islands
from experiments.bench.peers import ours, pygmo_pso
from experiments.bench.timing import fastest, pin_to_one_core, report

ITERATIONS = 200
NEIGHBOURHOODS = ("clique", "ring", "torus", "cluster")


def main() -> None:
    """Print the ratios."""
    pin_to_one_core()
    for size, dim in [(48, 8), (50, 8), (48, 7), (50, 7), (33, 31), (9, 5), (63, 101)]:
        calls = {
            "ours": ours(16, size, dim, ITERATIONS),
            "peer": pygmo_pso(16 * size, dim, ITERATIONS),
        }
        seconds = fastest(calls, 5)
        report(f"16 × {size} × {dim}, against pygmo", f"{seconds['peer'] / seconds['ours']:.1f} ×")

    problem = islands.problems.rastrigin(30)
    run = functools.partial(islands.minimize, problem, n_islands=16, island_size=64, max_iter=200)
    seconds = fastest(
        {n: functools.partial(run, method=islands.PSO(neighbourhood=n)) for n in NEIGHBOURHOODS}
    )
    for name in NEIGHBOURHOODS[1:]:
        report(f"{name}, time over the clique's", f"{seconds[name] / seconds['clique']:.2f} ×")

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
    seconds = fastest(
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
        seconds = fastest({name: functools.partial(run, each) for name, each in forms.items()}, 5)
        ratio = seconds["python"] / seconds["numba"]
        report(f"Numba against Python, {label}, n = 30", f"{ratio:.1f} ×", "target 10")
