"""What passes between the season loop and the workers.

A leg is the stretch of work between two meetings of the islands: a whole season, or a part of one
when a stopping rule needs checking sooner. Arrays have a row for each island concerned.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.migration import Plan
from islands.methods.base import BEST, State

Rows = NDArray[np.int64]


@dataclass(slots=True)
class Island:
    """An island as plain data. Moving it, saving it and restoring it all go through this."""

    id: int
    state: State | None = None  # None until it has been created
    born: int = 0  # the iteration at which it joins
    unevaluated: int = 0  # points that the constraints kept from the objective
    failed: int = 0
    failures: tuple[tuple[list[float], str], ...] = ()  # the first few: the point, and why


@dataclass(slots=True)
class Order:
    """Admit the migrants, if any, then evaluate until ``goals`` evaluations are made in all."""

    goals: NDArray[np.int64]
    iterations: range  # those to trace
    plan: Plan | None = None
    migrants: NDArray[np.float64] | None = None  # (island, slot, migrant), as the plan places them
    concerns: NDArray[np.bool_] | None = None  # the islands that it is for; by default all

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
    records: (
        NDArray[np.float64] | None
    )  # (island, [value, *point]): own bests, if these can be lost
    trace: NDArray[np.float64]  # the best value after each of the order's iterations
    finished: bool
    seconds: float  # spent computing in this leg, by the slowest worker
    unevaluated: int = 0
    failed: int = 0
    idle: NDArray[np.bool_] | None = None  # the islands that can take an order, if not all alike
    absent: NDArray[np.bool_] | None = None  # those that are being recovered, if any

    @staticmethod
    def merge(parts: Sequence["Report"], rows: Sequence[Rows]) -> "Report":
        """One report from those of workers that ran side by side."""
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(rows).argsort(kind="stable")
        records = None
        if kept := [part.records.shape[1] for part in parts if part.records is not None]:
            each = [
                p.migrants[:, BEST, : kept[0]] if p.records is None else p.records for p in parts
            ]
            records = np.concatenate(each)[order]
        # A worker that has not answered for this leg yet has no trace.
        traces = [part.trace for part in parts if len(part.trace)] or [parts[0].trace]
        return Report(
            counts=np.concatenate([part.counts for part in parts])[order],
            migrants=np.concatenate([part.migrants for part in parts])[order],
            records=records,
            trace=np.fmin.reduce(traces),
            finished=all(part.finished for part in parts),
            seconds=max(part.seconds for part in parts),
            unevaluated=sum(part.unevaluated for part in parts),
            failed=sum(part.failed for part in parts),
        )


@dataclass
class Incidents:
    """What has happened to the workers."""

    workers: int = 1
    losses: int = 0
    joins: int = 0
    replayed: int = 0  # evaluations that were lost, and so are made again
    news: list[str] = field(default_factory=list)  # since the last time that anyone looked


class StrandedError(Exception):
    """The islands cannot go on. The arguments are the stopping rule and the latest report."""


class Executor(Protocol):
    """Wherever the islands run. Times are readings of ``perf_counter``."""

    incidents: Incidents

    def place(self, islands: list[Island]) -> None:
        """Host these islands. They are what a lost worker's are recovered from."""

    def start(self, order: Order, deadline: float) -> None:
        """Begin a leg. No work need be done after ``deadline``."""

    def wait(self, until: float) -> Report | None:
        """The report once the leg is finished, or in asynchronous mode any worker's part of it.

        At ``until`` it is the latest there is: None until all islands have been created.
        """

    def wants_rest(self) -> bool:
        """Whether it is time for a snapshot, or for placing the islands anew."""

    def may_rest(self) -> bool:
        """Whether a rest can begin now, without all waiting for a worker that may be frozen."""

    def rest(self, until: float) -> tuple[Report, list[Island]] | None:
        """Stop work, and give the islands as they stand. If that is None at ``until``, ask again.

        :meth:`place` must follow before any new order.
        """


def within(allowed: int, wanted: NDArray[np.int64]) -> NDArray[np.int64]:
    """``wanted`` cut down to a total of ``allowed``, the first islands being served first."""
    return np.minimum(np.maximum(allowed - (wanted.cumsum() - wanted), 0), wanted)
