"""The share of Ray workers that auto keeps busy, with an objective that sleeps."""

import time
from typing import Any

import numpy as np

import islands
from experiments.bench.timing import report

ROUNDS = 25


def _sleepy(x: Any) -> float:
    time.sleep(0.5)
    return float(np.sum(x * x - np.cos(3 * x)))


def main() -> None:
    """Season ends, a callback and the last round all count."""
    with islands.session():
        for workers in (12, 48):
            result = islands.minimize(
                _sleepy,
                [(-5, 4)] * 10,
                executor="ray",
                workers=workers,
                concurrency=workers,
                max_evals=ROUNDS * workers,
                callback=lambda state: False,
            )
            report(f"{result.workers} workers, 0.5 s", f"{result.utilization:.0%}", "target 90%")
