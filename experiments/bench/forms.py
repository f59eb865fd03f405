"""The time of a run with a richer form of objective, over that with a plain array function."""

import functools
import math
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
    return -float((x * x).sum())


def _report_forms(title: str, array: Any, named: Any) -> None:
    """``array`` and ``named`` are one function, of an array and of a dict."""
    outputs: dict[str, Any] = {"objectives": "a", "require": {"b": (0, None)}}
    runs = {
        title: (_run(array), ""),
        "  named variables": (_run(named, NAMED), "; target 4"),
        "  n_constraints=1": (_run(lambda x: (array(x), [x[1]]), n_constraints=1), "; target 2.5"),
        "  record=True": (_run(array, record=True), "; target 2.5"),
        "  objectives= and require=": (_run(lambda x: {"a": array(x), "b": x[1]}, **outputs), ""),
    }
    times = medians({name: run for name, (run, _) in runs.items()}, 9)
    for name, (_, target) in runs.items():
        each = f"{1e6 * times[name] / POINTS:.2f} µs a point"
        report(name, f"{times[name] / times[title]:.2f}", each + target)


def main() -> None:
    """PSO with 20 variables, on one core."""
    pin_to_one_core()
    _report_forms("The sum of squares", lambda x: x @ x, lambda p: math.hypot(*p.values()) ** 2)
    _report_forms("The first variable", lambda x: x[0], lambda p: p["v0"])

    lowest, highest = _run(_bowl, BOX, 10 * POINTS), _run(_dome, BOX, 10 * POINTS, maximize=True)
    both = medians({"min": lowest, "max": highest})
    ratio = both["max"] / both["min"]
    report("maximize=True on a Numba function", f"{ratio:.2f}", "over minimising; target 1.05")

    printed = subprocess.check_output([sys.executable, "-c", _MEMORY], text=True)
    grown, table = map(int, printed.split())
    note = f"peak of {grown / 1e9:.2f} GB, over the table's own bytes; target 3"
    report(f"Memory for {RECORDED:,} recorded points", f"{grown / table:.2f}", note)
