"""BBOB's "targets" and "area" scores.

There are 51 targets, from 100 down to 1e-8 above the minimum. "Targets" is the share reached.
"Area" credits each with 1 - log(evaluations used) / log(budget).
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import islands
from islands.problems.suites.bbob import FUNCTIONS

TARGETS = np.logspace(2, -8, 51)
# For each run, the evaluations used to reach each target; infinite for one that was not reached.
Hits = NDArray[np.float64]


class Scoreboard:
    """A batch objective that notes when each target is first reached."""

    def __init__(self, fun: Callable[[Any], Any], f_opt: float) -> None:
        self._fun, self._f_opt = fun, f_opt
        self.hits, self.evaluations, self._reached = np.full(len(TARGETS), np.inf), 0, 0

    def __call__(self, points: Any) -> Any:
        """The values at ``points``."""
        values = np.asarray(self._fun(points))
        errors = values - self._f_opt
        while self._reached < len(TARGETS) and (below := errors <= TARGETS[self._reached]).any():
            self.hits[self._reached] = self.evaluations + below.argmax() + 1
            self._reached += 1
        self.evaluations += len(points)
        return values


def functions(chosen: Any) -> list[int]:
    """The function numbers of a study's ``functions`` key."""
    return list(FUNCTIONS) if chosen == "all" else list(np.atleast_1d(chosen).tolist())


def search(problem: Any, fun: Callable[[Any], Any] | None = None, **settings: Any) -> Hits:
    """One run on ``problem``, or on ``fun`` in its stead. It ends at the last target."""
    board = Scoreboard(fun or problem, problem.f_opt)
    result = islands.minimize(
        board, problem.bounds, batch=True, target=problem.f_opt + TARGETS[-1], **settings
    )
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    return board.hits


def targets(hits: Hits) -> float:
    """The share of targets reached."""
    return float(np.isfinite(hits).mean())


def area(hits: Hits, budget: int) -> float:
    """The mean credit."""
    return float(np.clip(1 - np.log(hits) / np.log(budget), 0, 1).mean())


def plot(curves: Mapping[str, tuple[Hits, int]]) -> Figure:
    """The share of targets reached against evaluations, for each label's (hits, budget)."""
    figure = Figure(figsize=(7.2, 4.4), layout="constrained")
    axes = figure.add_subplot()
    for label, (hits, budget) in curves.items():
        steps = np.geomspace(1, budget, 200)
        shares = (hits[..., None] <= steps).mean(axis=1)
        mean, error = shares.mean(axis=0), shares.std(axis=0) / np.sqrt(len(shares))
        (line,) = axes.plot(steps, mean, label=label)
        axes.fill_between(
            steps, mean - error, mean + error, color=line.get_color(), alpha=0.12, lw=0
        )
    axes.set(
        xscale="log",
        xlabel="evaluations, over all islands",
        ylabel="share of targets reached",
        ylim=(0, None),
    )
    axes.set_title("Mean and standard error over problems", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
