"""Two Ray actors against one core, by the length of a season on one core."""

import statistics
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import islands
from experiments.bench.timing import report
from islands.runtime.machine import usable_cpus

ROUNDS = 7
SHAPE: dict[str, Any] = {"method": "pso", "n_islands": 16, "island_size": 64}
TARGETS = {3: 1.0, 10: 1.5, 100: 1.75}  # by milliseconds


def _best_over_best(results: list[Any]) -> float:
    """Others' load only ever adds time, so this ratio is the less flattered by a slow baseline."""
    alone = min(result.baseline_seconds for result in results)
    return float(alone / min(result.seconds for result in results))


def _halves_apart(problem: Any, settings: dict[str, Any]) -> float:
    """The seconds in which two threads run half the islands each, and never wait for each other.

    That is as much as the machine's two cores can give.
    """
    half = {**SHAPE, "n_islands": SHAPE["n_islands"] // 2, **settings}
    with ThreadPoolExecutor(2) as threads:
        runs = [threads.submit(islands.minimize, problem, **half) for _ in range(2)]
    return float(max(run.result().seconds for run in runs))


def main() -> None:
    """Print the median speed-up for each length."""
    if usable_cpus() < 2:
        print("  skipped: this needs two CPUs")
        return
    problem = islands.problems.rastrigin(30, shift=1.3)
    trial = min(islands.minimize(problem, max_iter=1000, **SHAPE).seconds for _ in range(5))
    with islands.session():
        for milliseconds in (1, 3, 10, 30, 100, 300):
            length = round(milliseconds / trial)
            settings: dict[str, Any] = {
                "season_length": length,
                "max_iter": length * min(100, 1500 // milliseconds),
            }
            on_ray = {"executor": "ray", "workers": 2, "baseline": True, **SHAPE, **settings}
            results, ceilings = [], []
            for _ in range(ROUNDS):
                results.append(islands.minimize(problem, **on_ray))
                ceilings.append(results[-1].baseline_seconds / _halves_apart(problem, settings))
            speedups = [result.speedup for result in results]
            note = f"{min(speedups):.2f} to {max(speedups):.2f}"
            note += f"; fastest over fastest {_best_over_best(results):.2f}"
            note += f"; halves apart {statistics.median(ceilings):.2f}"
            note += f"; target {TARGETS[milliseconds]}" if milliseconds in TARGETS else ""
            report(f"a season of {milliseconds} ms", f"{statistics.median(speedups):.2f} ×", note)
