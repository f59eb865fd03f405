"""The share of Ray workers that auto keeps busy, with an objective that sleeps."""

import time
from typing import Any

import numpy as np

import islands
from experiments.bench.timing import report

ROUNDS = 25


def _sleepy(x: Any, shortest: float, longest: float) -> float:
    time.sleep(np.random.default_rng().uniform(shortest, longest))
    return float(np.sum(x * x - np.cos(3 * x)))


def main() -> None:
    """Season ends, a callback and the last round all count."""
    with islands.session():
        for workers in (12, 48):
            for label, sleep, concurrency, target in (
                ("0.5 s", (0.5, 0.5), workers, 90),
                ("0.02 to 1 s", (0.02, 1.0), 2 * workers, 85),
            ):
                result = islands.minimize(
                    _sleepy,
                    [(-5, 4)] * 10,
                    sleep,
                    executor="ray",
                    workers=workers,
                    concurrency=concurrency,
                    max_evals=ROUNDS * concurrency,
                    callback=lambda state: False,
                )
                text = f"{result.workers} workers, N = {concurrency}, {label}"
                report(text, f"{result.utilization:.0%}", f"target {target}%")
