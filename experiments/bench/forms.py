"""The time of a run with a richer form of objective, over that with a plain array function."""

import functools
import subprocess
import sys
from typing import Any

import numba

import islands
from experiments.bench.timing import medians, pin_to_one_core, report

DIM, POINTS, RECORDED = 20, 200_000, 3_000_000
BOX = [(-5, 5)] * DIM
NAMED = {f"v{d}": (-5, 5) for d in range(DIM)}

_MEMORY = f"""
import resource, islands

def run(points):
    settings = dict(method="pso", max_evals=points, record=True, seed=0)
    table = islands.minimize(lambda x: x[0], {BOX}, **settings).evaluations
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, table

before, _ = run(1000)
after, table = run({RECORDED})
print(1024 * (after - before), sum(column.nbytes for column in table.values()))
"""


def _run(fun: Any, bounds: Any = BOX, points: int = POINTS, **keywords: Any) -> Any:
    settings = {"method": "pso", "max_evals": points, "seed": 0, **keywords}
    return functools.partial(islands.minimize, fun, bounds, **settings)


@numba.njit
def _bowl(x: Any) -> float:
    return float((x * x).sum())


@numba.njit
def _dome(x: Any) -> float:
    return -_bowl(x)


def main() -> None:
    """PSO, 20 variables and an objective that returns its first variable, on one core."""
    pin_to_one_core()
    runs = {
        "A plain array function": (_run(lambda x: x[0]), None),
        "Named variables": (_run(lambda p: p["v0"], NAMED), 4),
        "n_constraints=1": (_run(lambda x: (x[0], [x[1]]), n_constraints=1), 2.5),
        "record=True": (_run(lambda x: x[0], record=True), 2.5),
        "objectives= and require=": (
            _run(lambda x: {"a": x[0], "b": x[1]}, objectives="a", require={"b": (0, None)}),
            None,
        ),
    }
    times = medians({name: run for name, (run, _) in runs.items()}, 9)
    plain = next(iter(times.values()))
    for name, (_, target) in runs.items():
        note = f"{1e6 * times[name] / POINTS:.2f} µs a point" + (
            f"; target {target}" * bool(target)
        )
        report(name, f"{times[name] / plain:.2f}", note)

    points = 10 * POINTS
    both = medians(
        {"min": _run(_bowl, BOX, points), "max": _run(_dome, BOX, points, maximize=True)}
    )
    ratio = both["max"] / both["min"]
    report("maximize=True on a Numba function", f"{ratio:.2f}", "over minimising; target 1.05")

    printed = subprocess.check_output([sys.executable, "-c", _MEMORY], text=True)
    grown, table = map(int, printed.split())
    note = f"peak of {grown / 1e9:.2f} GB, over the table's own bytes; target 3"
    report(f"Memory for {RECORDED:,} recorded points", f"{grown / table:.2f}", note)
