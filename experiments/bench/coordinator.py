"""The coordinator's CPU time for a season, by islands (on two actors) and by actors."""

from typing import Any

import psutil

import islands
from experiments.bench.timing import report
from experiments.local_cluster import actors


def _milliseconds_a_season(n_islands: int, workers: int, migration: str) -> float:
    """Read from the process's own clock, between two runs that differ in their length alone."""
    problem = islands.problems.sphere(30)
    shape: dict[str, Any] = {
        "n_islands": n_islands,
        "island_size": 8,
        "season_length": 1,
        "method": "pso",
    }
    seasons, spent = max(150, min(1500, 200_000 // n_islands)), []
    for length in (1, 1, 1 + seasons):
        islands.minimize(
            problem, executor="ray", workers=workers, migration=migration, max_iter=length, **shape
        )
        coordinator: psutil.Process = actors("Coordinator")[0]
        spent.append(sum(coordinator.cpu_times()[:2]))
    return 1e3 * (spent[2] - 2 * spent[1] + spent[0]) / seasons


def main() -> None:
    """Print the costs, at 30 dimensions."""
    with islands.session():
        for n_islands in (16, 64, 256, 1024, 4096):
            replicate, move = (
                _milliseconds_a_season(n_islands, 2, m) for m in ("replicate", "move")
            )
            note = f"{1e3 * replicate / n_islands:.1f} µs an island; move {move:.2f} ms"
            report(f"K = {n_islands:,}, replicate", f"{replicate:.2f} ms", note)
        for workers in (4, 8):
            each = _milliseconds_a_season(16, workers, "replicate")
            report(
                f"K = 16 on {workers} actors", f"{each:.2f} ms", f"{each / workers:.2f} ms an actor"
            )
