"""Whole runs on a compiled objective, against pygmo's methods in C++: one core, Rastrigin."""

import functools
from typing import Any

import islands
from experiments.bench.timing import medians, pin_to_one_core, report

DIM, BUDGET = 30, 150_000


def _pygmo(algorithm: Any, size: int) -> None:
    import pygmo

    pygmo.algorithm(algorithm).evolve(pygmo.population(pygmo.rastrigin(DIM), size, seed=1))


def main() -> None:
    """Nothing but the budget ends a run."""
    import pygmo

    pin_to_one_core()
    problem = islands.problems.rastrigin(DIM, shift=1)
    calls: dict[str, Any] = {
        name: functools.partial(islands.minimize, problem, method=name, max_evals=BUDGET, seed=1)
        for name in ("lshade", "cmaes", "auto")
    }
    endless = {"ftol": 0, "xtol": 0, "seed": 1}
    calls["pygmo sade"] = lambda: _pygmo(pygmo.sade(BUDGET // 500 - 1, **endless), 500)
    calls["pygmo cmaes"] = lambda: _pygmo(pygmo.cmaes(BUDGET // 500 - 1, **endless), 500)
    seconds = medians(calls, 7)
    for name, each in seconds.items():
        report(f"n = {DIM}, {name}", f"{each / BUDGET * 1e6:.2f} µs")
    ratio = seconds["pygmo sade"] / seconds["lshade"]
    report(f"n = {DIM}, lshade against pygmo's sade", f"{ratio:.1f} ×", "target 4")
