"""What the islands do next, when each season's evaluations are shared out by progress.

A season has the evaluations of ``season_length`` iterations of all islands, but an island's part
of them varies. The run's iteration is therefore the islands' mean. The shares depend on values and
counts alone, never on the clock or the workers, so results stay reproducible.

With concurrency, an iteration is a round of that many evaluations. A round is divided among the
islands, each of which then has batches of one width for the whole season.
"""

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.archipelago.lockstep import arrivals
from islands.archipelago.messages import Order, Report, within
from islands.archipelago.schedule import Schedule
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState
from islands.methods.base import BEST, SCORE, Counts, Trace
from islands.methods.part import Weights
from islands.methods.rounds import divide_round

# The island that lowered the best value fastest in the last season gets this much of the next.
_FASTEST_SHARE = 0.8
# But one that improves slowly for ever must not starve the rest. It may run ahead of its share by
# half of the opening, and this part of the run so far.
OVERDRAFT = 0.1
# An island is catching up if its last gain, made so many times, would give it the best value.
CATCHING_UP = 3
# Seasons that lengthen take a twelfth of the run so far, up to 32 times their first length.
_GROWTH, _LONGEST = 12, 32
# Rows of LoopState.credits, which has a column for each island: its evaluations at the season's
# start and end, those that it is owed, and the run's and its own best value at the season's start.
_START, _GOAL, _CREDIT, _BEST_BEFORE, _OWN_BEFORE, _ROWS = range(6)


class Steered(Schedule):
    """All islands end a season, then all migrate, and the next season is shared out."""

    def __init__(self, setup: Setup, state: LoopState, ids: NDArray[np.int64]) -> None:
        assert setup.steering is not None
        self._setup, self._state, self._steering = setup, state, setup.steering
        sizes = setup.sizes(ids)
        self._per_iteration = setup.round_size or int(sizes.sum())
        self._widest = sizes
        populations = np.array([setup.specs[i % len(setup.specs)].size for i in ids.tolist()])
        # What is evaluated before all else: the rows of x0, or populations of the user's size.
        self._guesses = within(self._steering.guesses, populations)
        self._first = self._guesses if self._steering.chose_sizes else populations
        self._planner = None if setup.trade_off else setup.migration.planner(len(ids), setup.key)
        specs = ids % len(setup.specs)
        copies = np.bincount(specs)[specs]
        weights = np.resize(self._steering.weights, (len(setup.specs), len(Weights._fields)))
        self._improving, self._opening, self._later, self._last = weights[specs].T / copies
        self._is_under_way = False
        if state.credits.shape != (_ROWS, len(ids)):  # at the start, or once K has changed
            state.credits = np.full((_ROWS, len(ids)), np.nan)
            state.credits[_CREDIT] = 0.0
        state.history.count_by(self._per_iteration, state.evaluations_offset)

    @override
    def is_settled(self, evaluations: int) -> bool:
        """Whether the islands stand at a season's end."""
        return bool(
            evaluations - self._state.evaluations_offset == self._state.credits[_GOAL].sum()
        )

    @override
    def completed(self, report: Report) -> int:
        """The last iteration that is complete, on average."""
        return sum(report.counts[:, 0].tolist()) // self._per_iteration - 1

    @override
    def seasons(self) -> int:
        """A count that rises at the end of each season. A snapshot within one leaves it alone."""
        return max(self._state.history.length - 1, 0) // self._setup.season_length

    @override
    def next_order(self, report: Report) -> Order | None:
        """The rest of the season, or the next one; either within the budget."""
        if self._is_under_way:
            return None
        state, made, limits = self._state, report.counts[:, 0], self._setup.limits
        order, self._is_under_way = Order(made, range(0)), True
        if not (made < state.credits[_GOAL]).any():
            if self._planner and made.any():
                state.migrated += 1
                order.plan = self._planner(state.migrated, report.migrants[:, BEST, SCORE])
                order.migrants = arrivals(report.migrants, order.plan)
                order.samples = self._samples(report)
            self._share_out(report)
        start, goals = state.credits[[_START, _GOAL]].astype(np.int64)
        order.season = int(start.sum())
        if round_size := self._setup.round_size:
            grants = goals - start
            fillable = min(round_size, int(self._widest.sum()))  # less if islands have retired
            order.widths = np.maximum(1, grants * fillable // grants.sum())
        budget = int(goals.sum())
        if limits.max_iter is not None:
            budget = min(budget, (limits.max_iter + 1) * self._per_iteration)
        if limits.max_evals is not None:
            budget = min(budget, limits.max_evals - state.evaluations_offset)
        budget = min(budget, self._next_check(int(made.sum()) + 1) or budget)
        if budget < goals.sum():
            first = start + within(budget - int(start.sum()), self._first * (not start.any()))
            goals = first + _in_proportion(budget - int(first.sum()), goals - first)
        order.goals = made + within(budget - int(made.sum()), np.maximum(goals - made, 0))
        return order

    def _samples(self, report: Report) -> NDArray[np.float64] | None:
        """What the islands evaluated in the last season. See ``Cohort.learn``."""
        if report.recent is None:
            return None
        kept, start = self._steering.shared, np.nan_to_num(self._state.credits[_START])
        samples = []
        for row, made in enumerate(report.counts[:, 0].tolist()):
            numbers = np.arange(max(int(start[row]), made - kept), made)
            samples.append(np.insert(report.recent[row, numbers % kept], 0, row, axis=1))
        return np.concatenate(samples)

    def _next_check(self, made: int) -> int | None:
        """The first count from ``made`` on at which a target is checked within a season."""
        if self._setup.limits.target is None or self._steering.lengthens:
            return None
        iterations = 1
        while iterations * self._per_iteration < made:
            iterations += max(1, iterations // 10)
        return iterations * self._per_iteration

    def _share_out(self, report: Report) -> None:
        state, made, length = self._state, report.counts[:, 0], self._setup.season_length
        credits = state.credits = state.credits.copy()
        seasons = max(self.completed(report), 0) // length
        seasons += min(seasons // _GROWTH, _LONGEST - 1) * self._steering.lengthens
        total = ((seasons + 1) * length + 1) * self._per_iteration - int(made.sum())
        if self._steering.longest:
            total = min(total, max(self._steering.longest, int(self._first.sum() - made.sum())))
        assert report.own_bests is not None
        own = report.own_bests[:, SCORE]
        with np.errstate(invalid="ignore", over="ignore"):
            is_improving = ~(
                (credits[_OWN_BEFORE] - own) * CATCHING_UP <= own - state.archive.settled.score
            )
            rates = (credits[_BEST_BEFORE] - own) / np.maximum(made - credits[_START], 1)
        weights, by_progress = self._later, self._steering.by_progress
        if made.sum() >= self._steering.last_from:
            weights = self._last
        elif made.sum() < self._steering.opening and self._opening.any():
            weights = np.where(is_improving & by_progress, self._improving, self._opening)
        credit = credits[_CREDIT] + weights * (total / weights.sum())
        wanted = np.maximum(credit, 0)
        wanted /= wanted.sum()
        overdraft = self._steering.opening / 2 + OVERDRAFT * made.sum()
        if by_progress and (is_gain := (rates > 0) & (credit > -overdraft)).any():
            wanted *= 1 - _FASTEST_SHARE
            wanted[np.where(is_gain, rates, 0).argmax()] += _FASTEST_SHARE
        if round_size := self._setup.round_size:
            rounds = max(1, round(total / round_size))
            wanted += self._first / total * (not made.any())
            grants = rounds * divide_round(round_size, wanted, weights, self._widest)
            grants = grants if made.any() else np.maximum(grants, self._guesses)
            # What an island cannot take at its widest is not saved up for it.
            kept = np.minimum(credit - grants, total / 2)
            credits[_CREDIT] = kept - weights * (kept.sum() / weights.sum())
        else:
            grants = np.rint(wanted.cumsum() * total)
            grants[1:] -= grants[:-1].copy()
            credits[_CREDIT] = credit - grants
            if not made.any():
                spare = np.maximum(grants - self._first, 0).astype(np.int64)
                grants = self._first + _in_proportion(total - int(self._first.sum()), spare)
        credits[_START], credits[_GOAL] = made, made + grants
        credits[_BEST_BEFORE], credits[_OWN_BEFORE] = state.archive.settled.score, own

    @override
    def take(self, report: Report, evaluations: int, best: float, is_pause: bool) -> bool:
        if not (self._is_under_way and (report.finished or is_pause)):
            return False
        self._is_under_way, state = False, self._state
        is_settled, limits = self.is_settled(evaluations), self._setup.limits
        # The mean jumps when an island retires, since islands differ widely in their counts.
        reached = self.completed(report)
        reached = reached if limits.max_iter is None else min(reached, limits.max_iter)
        state.iteration = max(state.iteration, reached)
        if is_settled:  # within a season, the order of the islands' evaluations is undefined
            seen, before = state.history.length, state.credits[_BEST_BEFORE, 0]
            done = Trace(
                np.full(state.iteration + 1 - seen, before if before == before else best), seen
            )
            done.best[-1:] = best
            state.history.extend(done)
            state.stopping.observe(limits, done)
        is_spent = evaluations == limits.max_evals or state.iteration == limits.max_iter
        made = evaluations - state.evaluations_offset
        is_due = is_settled or is_spent or made == self._next_check(made)
        state.order_end = -1 if is_due else state.iteration + 1
        return is_due


def _in_proportion(allowed: int, wanted: Counts) -> Counts:
    """``wanted`` cut down to a total of ``allowed``. No part is smaller for a larger total."""
    parts, left = [], int(wanted.sum())
    allowed = min(max(allowed, 0), left)
    for each in wanted.tolist():
        parts.append(allowed * each // max(left, 1))
        allowed, left = allowed - parts[-1], left - each
    return np.array(parts)
