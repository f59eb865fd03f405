"""One island of an asynchronous run, between its method's batches and single points.

A method wants the values of a whole batch. A lane gives the batch out point by point, and may close
it without its stragglers, which the method then sees as NaN. Their values are *late*. A method that
fits a model is shown them at once, and any other admits the best as migrants.
"""

import math
import statistics
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.asynchronous.flight import Flight, Pending
from islands.archipelago.details import details_of
from islands.archipelago.messages import Island, Report
from islands.archipelago.setup import Setup
from islands.archipelago.shard import Shard
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations
from islands.methods.base import BEST, SCORE, WORST, Trace, at_rest, scored_width
from islands.problems.objective import Objective

#: A batch is closed only with this share of its values. Where more are slow, they are no chance
#: stragglers but a slow region, which must not be taken for a bad one.
QUORUM = 0.75
# A straggler has taken so many times as long as the median point of its batch.
_PATIENCE = 1.6
_MOST_LATE = 4  # that are kept for one batch
_NO_TRACE = Trace(np.empty(0), 0)


class Lane:
    """``row`` is the island's index in the archipelago."""

    def __init__(self, objective: Objective, setup: Setup, island: Island, row: int) -> None:
        self._objective = objective
        self.id, self.row = island.id, row
        self.spec = setup.specs[island.id % len(setup.specs)]
        self._shard = Shard(objective, setup, [island], np.array([row]))
        (self.searcher,) = self._shard.searchers
        self._cohort = self.searcher.cohort
        nobody = np.full(scored_width(setup.dim), np.nan)
        self.flight = island.flight.copy() if island.flight else Flight(nobody)
        self._batch = self._ask() if self.flight.size else None
        self._judge()

    @property
    def is_open(self) -> bool:
        """Whether it is in the middle of a batch."""
        return self._batch is not None

    @property
    def has_points(self) -> bool:
        """Whether it can give a point without closing a batch."""
        flight = self.flight
        return self._batch is None or flight.asked < flight.first + flight.size

    @property
    def completion(self) -> float:
        """The share of its batch's values that it has."""
        return len(self.flight.waits) / self.flight.size

    @property
    def has_quorum(self) -> bool:
        """Whether its batch could be closed without harm."""
        return self.completion >= QUORUM if self._suffices is None else self._suffices

    def waits_for_stragglers(self, now: int) -> bool:
        """Whether only stragglers are missing, when the run has had ``now`` values."""
        flight = self.flight
        if self._suffices is not None:
            return self._suffices
        if self.has_points or self.completion < QUORUM:
            return False
        youngest = next(reversed(flight.pending.values()))
        return now - youngest.since > _PATIENCE * statistics.median(flight.waits)

    def open(self, width: int) -> None:
        """Have the method propose a batch, of ``width`` points if it takes a width."""
        flight = self.flight
        if self.spec.width:
            self._cohort.set_widths(np.array([width]))
        self._batch = self._ask()
        flight.first, flight.size = flight.asked, len(self._batch)
        self._judge()

    def draw(self, now: int) -> tuple[int, NDArray[Any]]:
        """The next point of the open batch, and its number."""
        assert self._batch is not None
        flight, number = self.flight, self.flight.asked
        point = self._batch[number - flight.first]
        flight.pending[number] = Pending(now, point)
        flight.asked += 1
        return number, point

    def take(self, done: Evaluations, now: int) -> NDArray[np.float64]:
        """Take the evaluation of one pending point, and return it as a scored point."""
        flight, number = self.flight, done["number"].item()
        since, point = flight.pending.pop(number)
        scored = np.append(scores.first_of(self._objective, done), point)
        self.searcher.count(done, np.zeros(1, np.int64))
        if self._cohort.takes_details:
            self._cohort.observe(0, details_of(self._objective, done))
        flight.told += 1
        flight.nonfinite += not math.isfinite(scored[SCORE])
        if not self._objective.is_noisy:
            best = flight.best[SCORE]
            flight.best = scored if scored[SCORE] < best or math.isnan(best) else flight.best
        if self.is_open and number >= flight.first:
            flight.arrived = Evaluations.join([flight.arrived, done]) if flight.arrived else done
            flight.waits.append(now - since)
            self._judge()
        else:
            if not self._cohort.takes_details:
                self.learn(scored)
            self.offer(scored)
        return scored

    def learn(self, scored: NDArray[np.float64]) -> None:
        """Show the method a point that is in none of its batches."""
        self._cohort.learn(np.append(-1, scored)[None])

    def offer(self, scored: NDArray[np.float64]) -> None:
        """Have a point join the island after this batch, if it beats the worst there."""
        if scored[SCORE] < math.inf:
            late = sorted([*self.flight.late, scored], key=lambda each: each[SCORE])
            self.flight.late = late[:_MOST_LATE]

    def close(self) -> None:
        """Tell the method its batch, with NaN only for what is missing, and admit late points."""
        flight, values = self.flight, np.full(self.flight.size, np.nan)
        if arrived := flight.arrived:
            arrived = arrived[arrived["number"].argsort()]
            came = scores.first_of(self._objective, arrived)
            values[arrived["number"] - flight.first] = np.where(np.isnan(came), np.inf, came)
        self._cohort.tell(values, np.array([flight.size]), _NO_TRACE)
        if self._objective.is_noisy:
            checked = self._cohort.own_bests()
            assert checked is not None
            flight.best = checked[0]
            if arrived and self._objective.returns_more:
                self.searcher.keep_samples(arrived, np.array([len(arrived)]))
        for scored in flight.late:
            self._admit_late(scored)
        self._batch, flight.arrived = None, None
        flight.size, flight.waits, flight.late = 0, [], []
        self._judge()

    def admit(self, sources: NDArray[np.int64], arrivals: NDArray[np.float64]) -> None:
        """Between batches, take this island's row of a migration plan, and its scored points."""
        self._cohort.summarise()
        self._cohort.admit(sources[None], at_rest(arrivals)[None])

    def report(self) -> Report:
        """The island as it stands, with its true counts and its best point."""
        report, flight = self._shard.report(True, 0.0), self.flight
        report.counts = np.array([[flight.told, flight.nonfinite + self.searcher.valueless[0]]])
        self.searcher.forget_news()
        report.own_bests, report.recent = flight.best[None], None
        return report

    def export(self) -> Island:
        """The island as plain data."""
        (island,) = self._shard.export()
        island.flight = self.flight.copy()
        return island

    def _judge(self) -> None:
        """Ask the method whether the values that have come are enough."""
        flight, has_value = self.flight, np.zeros(self.flight.size, bool)
        if flight.arrived:
            has_value[flight.arrived["number"] - flight.first] = True
        self._suffices = self._cohort.suffices(has_value) if flight.size else None

    def _ask(self) -> NDArray[Any]:
        """A method gives the same batch again until it is told."""
        points, _ = self._cohort.ask(np.array([2**62]))
        return np.array(points)

    def _admit_late(self, scored: NDArray[np.float64]) -> None:
        _, extremes = self._cohort.summarise()
        if not extremes[0, WORST, SCORE] <= scored[SCORE]:
            sources = np.full((1, 2), -1)
            sources[0, WORST] = 2 * self.row + BEST
            self._cohort.admit(sources, at_rest(np.stack([scored, scored]))[None])
