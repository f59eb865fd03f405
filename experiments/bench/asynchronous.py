"""With asynchronous=True: how busy real workers are, and how many one coordinator can serve."""

import contextlib
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import islands
from experiments import simulated
from experiments.bench.timing import report
from islands.archipelago.loop import Archipelago
from islands.checkpoint.format import Checkpoint
from islands.checkpoint.journal import Journal
from islands.evaluation.sink import Quota

BOUNDS = [(-5, 4)] * 10
ROUNDS = 30
MEAN_SECONDS = 0.5


def _value(x: Any) -> float:
    return float(np.sum(x * x - np.cos(3 * x)))


def _sleepy(x: Any) -> dict[str, float]:
    began = time.monotonic()
    time.sleep(MEAN_SECONDS * simulated.stragglers(None)(x))
    return {"value": _value(x), "began": began, "ended": time.monotonic()}


def _real(executor: str, workers: int) -> None:
    """From the first evaluation's start to the last one's, by the objective's own clock."""
    table = islands.minimize(
        _sleepy,
        BOUNDS,
        objectives="value",
        executor=executor,
        workers=workers,
        asynchronous=True,
        max_evals=ROUNDS * workers,
        record=True,
    ).evaluations
    began, last = table["began"], table["began"].max()
    busy = (np.minimum(table["ended"], last) - began).sum() / (workers * (last - began.min()))
    report(f"{workers} workers, executor={executor}", f"{busy:.1%}", "target 90%")


def _simulated(workers: int, seconds: float, rounds: int) -> float:
    """The workers' utilization. They wait for all CPU time of the search and of its files."""
    uneven = simulated.stragglers(1)
    clock = simulated.Clock(workers, rounds * seconds, lambda x: seconds * uneven(x))
    with tempfile.TemporaryDirectory() as name:
        journal = Journal({}, Path(name), Quota(), keeps_recent=False)
        due_at = 0.0

        def keep(loop: Archipelago) -> None:
            """As often as a real run would, by the simulated clock."""
            nonlocal due_at
            if clock.now >= due_at:
                began, progress = time.process_time(), loop.run(0.0, snapshot=True)
                assert progress.snapshot is not None
                Checkpoint({}, progress.snapshot).write(Path(name))
                due_at = clock.now + max(1.0, 50 * (time.process_time() - began))

        with contextlib.closing(journal):
            keywords: dict[str, Any] = {"asynchronous": True, "max_evals": 10**6, "seed": 1}
            simulated.minimize(_value, BOUNDS, clock, journal, True, keep, **keywords)
    return clock.utilization()


def main() -> None:
    """Times are log-normal with σ = 0.5, and one in 50 is 20 times as long."""
    _real("processes", 64)
    _real("ray", 24)
    report("1,000 simulated workers, 10 s", f"{_simulated(1000, 10.0, 20):.1%}", "target 95%")
    served = 4000 * _simulated(4000, 0.1, 100)
    report("Workers that it keeps busy", f"{served / 0.1:,.0f}", "for each second of an evaluation")
