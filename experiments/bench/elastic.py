"""Spare workers, asynchronous migration and checkpoints."""

import os
import tempfile
import time
from typing import Any

import islands
from experiments.bench.timing import fastest, report
from experiments.local_cluster import local_cluster

BOUNDS = [(-5.0, 4.0)] * 5


def _busy(x: Any, seconds: float) -> float:
    """Keeps a CPU busy for ``seconds`` of its own time."""
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        pass
    return float(x @ x)


def _waiting(x: Any) -> float:
    time.sleep(0.002 * float(os.environ.get("SLOWNESS", "1")))
    return float(x @ x)


def main() -> None:
    """Print the ratios."""
    one: dict[str, Any] = {"method": "pso", "n_islands": 1, "island_size": 20, "max_iter": 9}
    shared = islands.minimize(
        _busy, BOUNDS, (0.02,), executor="ray", workers=2, baseline=True, **one
    )
    report("one island on two CPUs, 20 ms a point", f"{shared.speedup:.2f} ×", "target 1.7")

    problem = islands.problems.rastrigin(30, shift=1.3)
    large: dict[str, Any] = {"method": "pso", "n_islands": 64, "island_size": 256, "max_iter": 6000}
    with tempfile.TemporaryDirectory() as folder:
        result = islands.minimize(problem, checkpoint=folder, **large)
    share = result.checkpoint_seconds / result.seconds
    report("checkpoints of 12 MB, share of the run", f"{share:.1%}", "target 5%")

    def small(**more: Any) -> None:
        islands.minimize(
            problem, method="pso", n_islands=16, island_size=64, max_iter=30_000, **more
        )

    def kept() -> None:
        with tempfile.TemporaryDirectory() as folder:
            small(checkpoint=folder)

    seconds = fastest({"plain": small, "kept": kept}, 3)
    report(
        "16 × 64 × 30 with checkpoints, time",
        f"{seconds['kept'] / seconds['plain']:.2f} ×",
        "target 1.05",
    )

    with local_cluster() as cluster, islands.session():
        cluster.add_node()
        cluster.add_node(SLOWNESS="4")
        pair: dict[str, Any] = {
            "method": "pso",
            "n_islands": 2,
            "island_size": 10,
            "season_length": 5,
        }
        in_step, apart = (
            islands.minimize(
                _waiting,
                BOUNDS,
                executor="ray",
                migration=islands.Migration("proxy", asynchronous=asynchronous),
                max_time=5,
                **pair,
            ).evals_per_second
            for asynchronous in (False, True)
        )
    report("asynchronous, one worker 4 times slower", f"{apart / in_step:.2f} ×", "target 2")
