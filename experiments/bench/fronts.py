"""Own time a point with two objectives: one core, ZDT1 with 10 variables, in batches."""

from typing import Any

import numpy as np

from experiments.bench.timing import pin_to_one_core, report
from experiments.studies.trade_offs import Problem, front_of

NAMES = ("auto", "front", "nsga2", "pygmo NSGA-II", "fcmaes MODE", "pymoo NSGA-II")


def _zdt1(x: Any) -> tuple[Any, Any]:
    g = 1 + 9 * x[:, 1:].mean(axis=1)
    return np.column_stack([x[:, 0], g - np.sqrt(g * x[:, 0])]), np.empty((len(x), 0))


def _own_microseconds(name: str, budget: int) -> float:
    return front_of(name, Problem(_zdt1, np.array([(0.0, 1.0)] * 10), 2, 0), budget, 1)[1]


def main() -> None:
    """Ours include the archive of the whole front. The peers keep only a population."""
    pin_to_one_core()
    rounds = [[_own_microseconds(name, 100_000) for name in NAMES] for _ in range(4)]
    own = dict(zip(NAMES, np.median(rounds[1:], axis=0), strict=True))
    for name, microseconds in own.items():
        report(f"100,000 evaluations, {name}", f"{microseconds:.1f} µs")
    report("auto over pygmo", f"{own['auto'] / own['pygmo NSGA-II']:.1f} ×", "target below 1")
    growth = 10 * _own_microseconds("auto", 1_000_000) / own["auto"]
    report("auto, time for ten times the budget", f"{growth:.1f} ×", "target 10")
