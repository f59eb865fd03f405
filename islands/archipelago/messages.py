"""What passes between the season loop and the islands.

An order covers a whole season, or a part of one when a stopping rule needs checking sooner.
Arrays have a row for each island concerned.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.archive import Front
from islands.archipelago.asynchronous.flight import Flight
from islands.archipelago.migration import Plan, Router
from islands.evaluation.evaluations import Evaluations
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
    failures: tuple[tuple[list[float], str], ...] = ()  # the first few: the numbers, and why
    samples: Evaluations | None = None  # of a noisy function's outputs; see samples.py
    valueless: int = 0  # infeasible points whose value, which no method sees, was not finite
    flight: Flight | None = None  # in an asynchronous run

    def with_state(self, state: State | None) -> "Island":
        """A copy with another state."""
        return Island(self.id, state, *_AFTER_STATE(self))

    @property
    def evaluations(self) -> int:
        """Those that it has been told; 0 before it is created."""
        if self.flight:
            return self.flight.told
        return 0 if self.state is None else int(self.state["evaluations"][0])


_AFTER_STATE = operator.attrgetter(*Island.__slots__[2:])


def _pickled(kind: type, fields: tuple[Any, ...]) -> tuple[Any, ...]:
    """Arrays as plain bytes: NumPy's own way takes longer than a short season can afford."""
    plain = [
        [bytearray(each.data), each.dtype.char, each.shape] if type(each) is np.ndarray else each
        for each in fields
    ]
    return _unpickled, (kind, plain)


def _unpickled(kind: type, plain: list[Any]) -> Any:
    fields = [
        np.ndarray(each[2], each[1], each[0]) if type(each) is list else each for each in plain
    ]
    return kind(*fields)


class FurtherSeasons(NamedTuple):
    """Whole seasons after an order's, in which no stopping rule but the target can be due.

    A shard that holds every island may run as many of them as it likes in one compiled call. It
    then migrates by itself, by ``router``.
    """

    seasons: range
    length: int  # in iterations
    router: Router
    target: float  # NaN if there is none


@dataclass(slots=True)
class Order:
    """Admit the migrants, if any, then evaluate until ``goals`` evaluations are made in all."""

    goals: NDArray[np.int64]
    iterations: range  # those to trace
    season: int = 0  # for the journal; it never falls
    plan: Plan | None = None
    migrants: NDArray[np.float64] | None = None  # (island, slot, migrant), in the order of the plan
    concerns: NDArray[np.bool_] | None = None  # the islands that it is for; by default all
    widths: NDArray[np.int64] | None = None  # of the islands' batches from now on, if they change
    further: FurtherSeasons | None = None
    samples: NDArray[np.float64] | None = None  # see Cohort.learn
    outsiders: Evaluations | None = None  # that no island proposed, for all to admit

    def __reduce__(self) -> tuple[Any, ...]:
        return _pickled(Order, _ORDER_FIELDS(self))

    def part(self, rows: Rows) -> "Order":
        """The order for some of the islands. ``rows`` ascend."""
        if len(rows) == len(self.goals):
            return self
        part = Order(self.goals.take(rows), self.iterations, self.season)
        if self.plan is not None and self.migrants is not None:
            part.plan = self.plan.take(rows, axis=0)
            part.migrants = self.migrants.take(rows, axis=0)
        part.samples, part.outsiders = self.samples, self.outsiders
        if self.widths is not None:
            part.widths = self.widths[rows]
        return part


class UnderWay(NamedTuple):
    """The work on the queue, which no island has been told of yet."""

    running: int = 0  # tasks
    finished: int = 0  # points
    unevaluated: int = 0  # those of them that never reached the objective
    seconds: float = 0.0  # that the running tasks have had so far, together


@dataclass(slots=True)
class Report:
    """The islands' summaries, at the end of an order or on the way there."""

    counts: NDArray[np.int64]  # (island, [evaluations, non-finite values])
    migrants: NDArray[np.float64]  # (island, [best, worst], migrant)
    own_bests: NDArray[np.float64] | None  # scored points, if a population can lose its best
    trace: NDArray[np.float64]  # the best value after each of the order's iterations
    finished: bool
    seconds: float  # spent computing on this order, by the slowest worker
    unevaluated: int = 0
    failed: int = 0
    idle: NDArray[np.bool_] | None = None  # the islands that can take an order, if not all alike
    absent: NDArray[np.bool_] | None = None  # those that are being recovered, if any
    under_way: UnderWay = UnderWay()  # noqa: RUF009
    # If the islands ran further seasons: the best scored point as each of those began.
    leaders: NDArray[np.float64] | None = None
    recent: NDArray[np.float64] | None = None  # see Cohort.recent
    front: Front | None = None  # of the whole evaluations that are at hand
    has_only_bugs: bool = False  # every call has failed with the same mistake in the program

    def __reduce__(self) -> tuple[Any, ...]:
        return _pickled(Report, _REPORT_FIELDS(self))

    def copy(self) -> "Report":
        """One with the same arrays."""
        return Report(*_REPORT_FIELDS(self))

    @property
    def evaluations(self) -> int:
        """Of all these islands."""
        return sum(self.counts[:, 0].tolist())  # for a few islands, far quicker than NumPy's sum

    @property
    def nonfinite(self) -> int:
        """Their values that were NaN or infinite."""
        return sum(self.counts[:, 1].tolist())

    @staticmethod
    def merge(parts: Sequence["Report"], rows: Sequence[Rows]) -> "Report":
        """One report from those of workers that ran side by side."""
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(rows).argsort(kind="stable")
        own_bests = None
        if widths := [part.own_bests.shape[1] for part in parts if part.own_bests is not None]:
            each = [
                part.migrants[:, BEST, : widths[0]] if part.own_bests is None else part.own_bests
                for part in parts
            ]
            own_bests = np.concatenate(each).take(order, axis=0)
        # A worker that has not answered for this order yet has no trace.
        traces = [part.trace for part in parts if len(part.trace)] or [parts[0].trace]
        recents = [part.recent for part in parts if part.recent is not None]
        return Report(
            counts=np.concatenate([part.counts for part in parts]).take(order, axis=0),
            migrants=np.concatenate([part.migrants for part in parts]).take(order, axis=0),
            own_bests=own_bests,
            trace=functools.reduce(np.fmin, traces),
            finished=all(part.finished for part in parts),
            seconds=max(part.seconds for part in parts),
            unevaluated=sum(part.unevaluated for part in parts),
            failed=sum(part.failed for part in parts),
            recent=np.concatenate(recents)[order] if len(recents) == len(parts) else None,
            front=Front.join(*(part.front for part in parts)),
            has_only_bugs=all(part.has_only_bugs for part in parts),
        )


_ORDER_FIELDS = operator.attrgetter(*Order.__slots__)
_REPORT_FIELDS = operator.attrgetter(*Report.__slots__)


def within(allowed: int, wanted: NDArray[np.int64]) -> NDArray[np.int64]:
    """``wanted`` cut down to a total of ``allowed``, the first islands being served first."""
    return np.minimum(np.maximum(allowed - (wanted.cumsum() - wanted), 0), wanted)
