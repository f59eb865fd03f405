"""``python -m experiments.chaos [FAULTS] [SEED]``: random faults on a real multi-node Ray.

Faults come at random moments. Every run is compared, bit for bit,
with the same call in this process. A recovery time is the longest wait for the next new season in
the five seconds after a fault, or up to the next fault.
"""

import collections
import os
import random
import signal
import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

import islands
from experiments.local_cluster import LocalCluster, actors, local_cluster, signal_actor

WEIGHTS = {"actor": 10, "coordinator": 2, "freeze": 2, "node": 2}
NODES = 3
FAULTS_A_RUN = 8
BOUNDS = [(-5.0, 4.0)] * 6
_COMPARED = ("x", "population", "population_energies", "history")


@dataclass
class Log:
    """When faults were injected, and when new seasons ended."""

    faults: list[tuple[str, float]] = field(default_factory=list)
    seasons: list[float] = field(default_factory=list)

    def recoveries(self) -> list[tuple[str, float]]:
        """The kind of each fault, and its recovery time."""
        ends = np.array(self.seasons)
        nexts = [when for _, when in self.faults[1:]] + [np.inf]
        found = []
        for (kind, when), following in zip(self.faults, nexts, strict=True):
            moments = np.concatenate([[when], ends[ends > when]])
            waits = np.diff(moments)[moments[:-1] < min(when + 5, following)]
            found += [(kind, float(waits.max()))] if len(waits) else []
        return found


def _objective() -> Any:
    home = os.getpid()

    def fun(x: Any) -> float:
        if os.getpid() != home:
            time.sleep(0.0005)
        return float(np.sum(x * x - 10 * np.cos(2 * np.pi * x)))

    return fun


def _inject(kind: str, cluster: LocalCluster, rng: random.Random) -> bool:
    if kind == "node":
        cluster.kill_node(rng.randrange(len(cluster.nodes)))
        return True
    how = signal.SIGSTOP if kind == "freeze" else signal.SIGKILL
    return signal_actor(
        "Coordinator" if kind == "coordinator" else "IslandActor", rng.randrange(99), how
    )


def _torment(cluster: LocalCluster, log: Log, rng: random.Random, over: threading.Event) -> None:
    """Inject a fault at a random moment after each recovery, with a worker left to spare."""
    while len(log.faults) < FAULTS_A_RUN and not over.wait(rng.uniform(0.02, 0.5)):
        last = log.faults[-1] if log.faults else ("", 0.0)
        settled = sum(end > last[1] + 2.5 * (last[0] == "freeze") for end in log.seasons) >= 2
        if settled and len(actors("IslandActor")) >= 2:
            (kind,), when = rng.choices(list(WEIGHTS), list(WEIGHTS.values())), time.monotonic()
            if _inject(kind, cluster, rng):
                log.faults.append((kind, when))
            cluster.resize(NODES)


def _one_run(
    cluster: LocalCluster, driver: Any, rng: random.Random
) -> tuple[bool, Log, OptimizeResult]:
    settings: dict[str, Any] = {
        "method": rng.choice(["pso", "fips", "charged", "mec", ["pso", "lshade"], "auto"]),
        "migration": rng.choice(["move", "replicate", "proxy"]),
        "n_islands": rng.randint(3, 7),
        "island_size": rng.randint(6, 12),
        "season_length": rng.randint(1, 6),
        "seed": rng.randrange(10**6),
    }
    log, over = Log(), threading.Event()

    def callback(state: OptimizeResult) -> bool:
        log.seasons.append(time.monotonic())
        return len(log.faults) == FAULTS_A_RUN and log.seasons[-1] > log.faults[-1][1] + 3

    on_ray = {"executor": "ray", "elastic": islands.Elastic(worker_timeout=2), "max_iter": 10**6}
    running = driver.submit(
        islands.minimize, _objective(), BOUNDS, callback=callback, **on_ray, **settings
    )
    running.add_done_callback(lambda _: over.set())
    _torment(cluster, log, rng, over)
    shaken = running.result()
    calm = islands.minimize(_objective(), BOUNDS, max_iter=shaken.nit, **settings)
    same = all(shaken[name].tobytes() == calm[name].tobytes() for name in _COMPARED)
    return same and shaken.stop == "callback" and shaken.nfev == calm.nfev, log, shaken


def main(faults: int = 100, seed: int = 0) -> int:
    """Print the report, and return the number of results that differed."""
    rng, runs, differed, injected = random.Random(seed), 0, 0, 0
    recoveries = collections.defaultdict(list)
    # Ray starts nodes from the main thread only, so the runs get another, with their session.
    with local_cluster() as cluster, ThreadPoolExecutor(1) as driver:
        session = ExitStack()
        driver.submit(session.enter_context, islands.session()).result()
        cluster.resize(NODES)
        while injected < faults:
            same, log, result = _one_run(cluster, driver, rng)
            runs, differed, injected = runs + 1, differed + (not same), injected + len(log.faults)
            for kind, seconds in log.recoveries():
                recoveries[kind].append(seconds)
            verdict = "the same" if same else f"DIFFERENT ({result.message})"
            print(
                f"run {runs}: {len(log.faults)} faults, {result.nit} iterations, {verdict}",
                flush=True,
            )
        driver.submit(session.close).result()
    print(f"{injected} faults over {runs} runs; {differed} results differed")
    for kind, times in sorted(recoveries.items()):
        print(
            f"  {kind:<12} {len(times):>3}",
            f"median {statistics.median(times):.2f} s, worst {max(times):.2f} s",
        )
    return differed


if __name__ == "__main__":
    sys.exit(1 if main(*map(int, sys.argv[1:])) else 0)
