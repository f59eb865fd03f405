"""What passes between the season loop and the workers.

A leg is the stretch of work between two meetings of the islands: a whole season, or a part of one
when a stopping rule needs checking sooner. Arrays have a row for each island concerned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.migration import Plan

Rows = NDArray[np.int64]
# For each island, its points and their values.
Population = list[tuple[NDArray[Any], NDArray[np.float64]]]


@dataclass(slots=True)
class Order:
    """Admit the migrants, if any, then evaluate until ``goals`` evaluations are made in all."""

    goals: NDArray[np.int64]
    iterations: range
    plan: Plan | None = None
    migrants: NDArray[np.float64] | None = None  # (island, slot, migrant), as the plan places them

    def part(self, rows: Rows) -> "Order":
        """The order for some of the islands. ``rows`` ascend."""
        if len(rows) == len(self.goals):
            return self
        if self.plan is None or self.migrants is None:
            return Order(self.goals[rows], self.iterations)
        return Order(self.goals[rows], self.iterations, self.plan[rows], self.migrants[rows])


@dataclass(slots=True)
class Report:
    """The islands' summaries, at the end of a leg or on the way there."""

    counts: NDArray[np.int64]  # (island, [evaluations, non-finite values])
    migrants: NDArray[np.float64]  # (island, [best, worst], migrant)
    trace: NDArray[np.float64]  # the best value after each of the order's iterations
    finished: bool
    seconds: float  # spent computing in this leg, by the slowest worker

    @staticmethod
    def merge(parts: Sequence["Report"], rows: Sequence[Rows]) -> "Report":
        """One report from those of workers that ran side by side."""
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(rows).argsort(kind="stable")
        return Report(
            counts=np.concatenate([part.counts for part in parts])[order],
            migrants=np.concatenate([part.migrants for part in parts])[order],
            trace=np.fmin.reduce([part.trace for part in parts]),
            finished=all(part.finished for part in parts),
            seconds=max(part.seconds for part in parts),
        )


class Executor(Protocol):
    """Wherever the islands run."""

    def start(self, order: Order, deadline: float) -> None:
        """Begin a leg. No work need be done after ``perf_counter`` passes ``deadline``."""

    def wait(self, until: float) -> Report | None:
        """The leg's report once it is finished; at ``until``, the latest there is, if any."""

    def halt(self) -> Report:
        """End the leg as soon as possible."""

    def population(self) -> Population:
        """Every island's individuals."""
