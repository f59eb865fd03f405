"""The search of an asynchronous run: it gives one point, or takes one value, at a time.

Those are its *events*, and its course is a pure function of their order. Each evaluation is stamped
with the number of events before it, so a journal has all that a replay needs. The search never sees
the workers or the clock. It knows its *load*, which is how many points are out at once.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from islands._ranking import first_ranked
from islands.archipelago.asynchronous.lane import Lane
from islands.archipelago.asynchronous.shares import Shares
from islands.archipelago.messages import Island, Report
from islands.archipelago.setup import Setup
from islands.archipelago.shard import has_only_bugs
from islands.evaluation import scores
from islands.evaluation.evaluations import NO_ISLAND, Evaluations, Proposals, Status, digests_of
from islands.methods.base import SCORE
from islands.problems.objective import Objective

# The load that the first batches are for, unless the budget has fewer rounds of it than this.
_FIRST_LOAD, _LEAST_ROUNDS = 32, 16
_BATCHES_A_SEASON = 8
_LOAD_DECAY = 0.25  # for each point, once fewer are out


class Stream:
    """Goes on from ``islands``, and adds more if they cannot fill the workers."""

    def __init__(self, objective: Objective, setup: Setup, islands: list[Island]) -> None:
        self._objective, self._setup = objective, setup
        self._lanes = [Lane(objective, setup, each, row) for row, each in enumerate(islands)]
        self._by_id = {lane.id: lane for lane in self._lanes}
        self._shares = Shares(setup, self._lanes, len(objective.guesses))
        self._planner = functools.lru_cache(1)(lambda n: setup.migration.planner(n, setup.key))
        flights = [lane.flight for lane in self._lanes]
        #: The points that have been given out, and the values that have come back.
        self.asked, self.told = sum(f.asked for f in flights), sum(f.told for f in flights)
        first_load = min(_FIRST_LOAD, (setup.planned or math.inf) / _LEAST_ROUNDS)
        self._clock, self._load = flights[0].clock, flights[0].load or first_load
        is_shared = setup.steering and setup.steering.shared
        self._learners = [a for a in self._lanes if is_shared and a.spec.method.learns_from_others]

    def draw(self) -> Proposals:
        """A new point. There always is one."""
        out = self.asked - self.told + 1
        self._load = max(out, self._load - _LOAD_DECAY * bool(self.told))
        lane = self._next_lane()
        if not lane.is_open:
            width = self._shares.width(lane, self.asked, self._load)
            self._migrate(lane, width)
            lane.open(width)
        number, point = lane.draw(self.told)
        self._shares.charge(lane, self.asked, self._load)
        self.asked, self._clock = self.asked + 1, self._clock + 1
        return _proposal(lane.id, number, point)

    def take(self, done: Evaluations) -> Evaluations:
        """Take evaluations of pending points, and return them with their stamps as seasons."""
        done = Evaluations(done.rows.copy(), done.outputs, done.errors)
        done["season"][:] = self._clock + np.arange(len(done))
        for row in range(len(done)):
            self._take_one(done[row : row + 1])
        return done

    def pending(self) -> list[Proposals]:
        """The points that are out, the oldest first."""
        out = [(p.since, a.id, n, p) for a in self._lanes for n, p in a.flight.pending.items()]
        return [_proposal(island, n, p.point) for _, island, n, p in sorted(out)]

    def replay(self, journalled: Evaluations) -> Evaluations | None:
        """Go through the events again. Return the evaluations of points that did not come again.

        There are none, unless the journal is damaged or the machine rounds differently.
        """
        journalled, strays = journalled[journalled["season"].argsort()], []
        for row in range(len(journalled)):
            done = journalled[row : row + 1]
            while self._clock < done["season"].item():
                self.draw()
            if self._is_pending(done):
                self._take_one(done)
            else:
                strays.append(done)
                self._clock += 1
        return Evaluations.join(strays) if strays else None

    def admit(self, outsiders: Evaluations) -> None:
        """Offer every island the best of some evaluations that none of them proposed."""
        objective = self._objective
        if self._setup.trade_off:  # the islands have had each other's as they came
            outsiders = outsiders[outsiders["island"] == NO_ISLAND]
            for lane in self._lanes if outsiders else ():
                lane.searcher.admit(outsiders)
            return
        ranked = scores.of(objective, outsiders)[:, 0]
        best = first_ranked(ranked)
        numbers = outsiders["point"][best : best + 1]
        for lane in self._lanes:
            lane.offer(np.append(ranked[best], objective.coordinates(numbers)))

    def report(self) -> Report:
        """The islands as they stand."""
        parts = [lane.report() for lane in self._lanes]
        report = Report.merge(parts, [np.array([lane.row]) for lane in self._lanes])
        failures = [lane.searcher.islands[0] for lane in self._lanes]
        report.has_only_bugs = self._objective.skips_errors and has_only_bugs(failures, self.told)
        return report

    def export(self) -> list[Island]:
        """The islands as plain data."""
        for lane in self._lanes:
            lane.flight.clock, lane.flight.load = self._clock, self._load
        return [lane.export() for lane in self._lanes]

    def _next_lane(self) -> Lane:
        """The most urgent that has a point, or that waits only for stragglers."""
        ranked = self._shares.ranked(self.asked)
        for lane in ranked:
            if lane.waits_for_stragglers(self.told):
                self._close(lane)
            if lane.has_points:
                return lane
        lane = max(ranked, key=lambda each: (each.has_quorum, each.completion))
        asynchrony = self._setup.asynchrony
        if not lane.has_quorum and asynchrony and asynchrony.adds_islands:
            return self._add_lane()
        self._close(lane)
        return lane

    def _add_lane(self) -> Lane:
        kinds, number = len(self._setup.specs), self._lanes[-1].id + 1
        if steering := self._setup.steering:  # a copy of the part with the most use for points
            wanted = max(range(kinds), key=lambda kind: steering.weights[kind].later)
            number += (wanted - number) % kinds
        lane = Lane(self._objective, self._setup, Island(number), len(self._lanes))
        self._lanes.append(lane)
        self._by_id[number] = lane
        return lane

    def _take_one(self, done: Evaluations) -> None:
        lane = self._by_id[done["island"].item()]
        if not self.told:
            self._load = self.asked
        self.told, self._clock = self.told + 1, self._clock + 1
        scored = lane.take(done, self.told)
        for learner in self._learners:
            if learner is not lane:
                learner.learn(scored)
        if self._setup.trade_off and self._setup.trade_off.shares_news:
            for other in self._lanes:
                other.searcher.admit(done)
        if lane.is_open and lane.completion == 1:
            self._close(lane)

    def _close(self, lane: Lane) -> None:
        lane.close()
        self._shares.note_batch(lane, np.fmin.reduce(self._bests()[:, SCORE]))

    def _migrate(self, lane: Lane, width: int) -> None:
        """When its own season is over, an island admits the best that the others have now."""
        flight, setup, planner = lane.flight, self._setup, self._planner(len(self._lanes))
        season = setup.season_length * lane.spec.iteration_cost(setup.dim)
        if setup.steering and setup.steering.lengthens:  # auto chose it, for a narrow search
            season = max(season, _BATCHES_A_SEASON * width)
        if planner is None or setup.trade_off or flight.told - flight.migrated_at < season:
            return
        flight.migrated_at, bests = flight.told, self._bests()
        sources = planner(flight.told // season, bests[:, SCORE])[lane.row]
        arrivals = bests[sources // 2]
        lane.admit(np.where(np.isnan(arrivals[:, SCORE]), -1, sources), arrivals)

    def _bests(self) -> NDArray[np.float64]:
        return np.array([lane.flight.best for lane in self._lanes])

    def _is_pending(self, done: Evaluations) -> bool:
        lane = self._by_id.get(done["island"].item())
        pending = lane.flight.pending.get(done["number"].item()) if lane else None
        if pending is None or done["status"].item() == Status.REPEATED:  # which has no digest
            return pending is not None
        return bool(digests_of(pending.point[None])[0] == done["digest"].item())


def _proposal(island: int, number: int, point: NDArray[np.float64]) -> Proposals:
    return Proposals(np.array([island]), np.array([number]), 0, point[None])
