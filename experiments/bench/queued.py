"""The queue: the coordinating process's CPU time for an evaluation, and the start of processes."""

import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any

import islands
from experiments.bench.timing import report
from experiments.local_cluster import actors

BOUNDS = [(-5.0, 4.0)] * 10
SHORT, LONG = 200, 2200  # evaluations


def _milliseconds_each(executor: str, cpu_seconds: Callable[[], float]) -> float:
    """Between two runs with a journal, which differ in their length alone."""
    spent = []
    for budget in (SHORT, SHORT, LONG):
        with tempfile.TemporaryDirectory() as folder:
            settings: dict[str, Any] = {"executor": executor, "workers": 8, "checkpoint": folder}
            islands.minimize(
                lambda x: time.sleep(0.02) or float(x @ x),  # type: ignore[func-returns-value]
                BOUNDS,
                method="pso",
                max_evals=budget,
                **settings,
            )
        spent.append(cpu_seconds())
    return 1e3 * (spent[2] - 2 * spent[1] + spent[0]) / (LONG - SHORT)


def main() -> None:
    """Eight workers sleep for 20 ms a point. With processes, the caller coordinates."""
    each = _milliseconds_each("processes", time.process_time)
    report("a queued evaluation, processes", f"{each:.2f} ms", "target 0.3")
    for workers in (2, 16):
        settings: dict[str, Any] = {"executor": "processes", "workers": workers, "method": "pso"}
        starts = [
            islands.minimize(lambda x: 0.0, BOUNDS, max_evals=1, **settings).startup_seconds
            for _ in range(5)
        ]
        report(f"starting {workers} processes", f"{statistics.median(starts):.2f} s")
    with islands.session():
        each = _milliseconds_each("ray", lambda: sum(actors("Coordinator")[0].cpu_times()[:2]))
    report("a queued evaluation, Ray", f"{each:.2f} ms", "target 2")
