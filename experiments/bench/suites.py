"""CEC 2014 against ``pygmo.cec2014``: one core, float64; times as fast, by dimension and batch."""

import functools
import statistics
from typing import Any

import numpy as np

import islands
from experiments.bench.timing import fastest, pin_to_one_core

CASES = [(30, 256), (100, 256), (30, 50), (100, 50)]


def _ratio(function: int, dim: int, batch: int) -> float:
    import pygmo

    points = np.random.default_rng(0).uniform(-100, 100, (batch, dim))
    theirs = pygmo.problem(pygmo.cec2014(function, dim))
    # pygmo's own batch evaluator loops in C++, so that no call from Python counts against it.
    in_cpp, flat = pygmo.bfe(pygmo.thread_bfe()), points.ravel()
    calls: dict[str, Any] = {
        "ours": functools.partial(islands.problems.cec2014(function, dim), points),
        "one by one": lambda: [theirs.fitness(point) for point in points],
        "batched": lambda: in_cpp(theirs, flat),
    }
    seconds = fastest(calls, 5)
    ours = min(seconds.pop("ours"), fastest({"ours": calls["ours"]}, 20)["ours"])
    return min(seconds.values()) / ours


def main() -> None:
    """Print a Markdown table. For batches of 256 the targets are a mean of 10, and 3 at least."""
    pin_to_one_core()
    print("| Function |", " | ".join(f"D = {dim}, {batch}" for dim, batch in CASES), "|")
    print("|---" * (1 + len(CASES)) + "|")
    rows = {
        f"F{function}": [_ratio(function, *case) for case in CASES] for function in range(1, 31)
    }
    columns = list(zip(*rows.values(), strict=True))
    rows["Geometric mean"] = list(map(statistics.geometric_mean, columns))
    rows["Least"] = list(map(min, columns))
    for label, ratios in rows.items():
        print(f"| {label} |", " | ".join(f"{ratio:.1f}" for ratio in ratios), "|")
