"""What the islands do next, when each season's evaluations are shared out by progress.

A season has the evaluations of ``season_length`` iterations of all islands, but an island's part
of them varies. The run's iteration is therefore the islands' mean. The shares depend on values and
counts alone, never on the clock or the workers, so results stay reproducible.
"""

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.books import Books
from islands.archipelago.legs import Order, Report, within
from islands.archipelago.schedule import arrivals
from islands.archipelago.setup import Setup
from islands.methods.auto import Claim
from islands.methods.base import BEST, Counts, Trace

# The island that lowered the best value fastest in the last season gets this much of the next.
_LEADERS_SHARE = 0.8
# But one that creeps must not starve the rest: it may overdraw its claim by half of the opening and
# this share of the run so far.
_OVERDRAFT = 0.1
# An island is catching up if its last gain, made so many times, would put it in the lead.
_CATCHING_UP = 3
# Seasons that lengthen take a twelfth of the run so far, up to 32 times their first length.
_GROWTH, _LONGEST = 12, 32
# Rows of Books.ledger, which has a column for each island.
_START, _GOAL, _CREDIT, _BEST_BEFORE, _OWN_BEFORE, _ROWS = range(6)


class Steered:
    """All islands end a season, then all migrate, and the next season is shared out."""

    def __init__(self, setup: Setup, books: Books, ids: NDArray[np.int64]) -> None:
        assert setup.steering is not None
        self._setup, self._books, self._steering = setup, books, setup.steering
        sizes = setup.sizes(ids)
        self._per_iteration = int(sizes.sum())
        # What is evaluated before all else: the rows of x0, or populations of the user's size.
        self._first = within(self._steering.guesses, sizes) if self._steering.chose_sizes else sizes
        self._planner = setup.migration.planner(len(ids), setup.key)
        kinds = ids % len(setup.kinds)
        copies = np.bincount(kinds)[kinds]
        claims = np.resize(self._steering.claims, (len(setup.kinds), len(Claim._fields)))
        self._keen, self._opening, self._later = claims[kinds].T / copies
        self._is_out = False
        if books.ledger.shape != (_ROWS, len(ids)):  # at the start, or once K has changed
            books.ledger = np.full((_ROWS, len(ids)), np.nan)
            books.ledger[_CREDIT] = 0.0
        books.history.count_by(self._per_iteration, books.evaluations_offset)

    def is_settled(self, evaluations: int) -> bool:
        """Whether the islands stand at a season's end."""
        return bool(evaluations - self._books.evaluations_offset == self._books.ledger[_GOAL].sum())

    def completed(self, report: Report) -> int:
        """The last iteration that is complete, on average."""
        return sum(report.counts[:, 0].tolist()) // self._per_iteration - 1

    def next_order(self, report: Report) -> Order | None:
        """The rest of the season, or the next one; either within the budget."""
        if self._is_out:
            return None
        books, made, limits = self._books, report.counts[:, 0], self._setup.limits
        order, self._is_out = Order(made, range(0)), True
        if not (made < books.ledger[_GOAL]).any():
            if self._planner and made.any():
                books.migrated += 1
                order.plan = self._planner(books.migrated, report.migrants[:, BEST, 0])
                order.migrants = arrivals(report, order.plan)
            self._share_out(report)
        start, goals = books.ledger[[_START, _GOAL]].astype(np.int64)
        budget = int(goals.sum())
        if limits.max_iter is not None:
            budget = min(budget, (limits.max_iter + 1) * self._per_iteration)
        if limits.max_evals is not None:
            budget = min(budget, limits.max_evals - books.evaluations_offset)
        budget = min(budget, self._next_check(int(made.sum()) + 1) or budget)
        if budget < goals.sum():
            first = start + within(budget - int(start.sum()), self._first * (not start.any()))
            goals = first + _in_proportion(budget - int(first.sum()), goals - first)
        order.goals = made + within(budget - int(made.sum()), np.maximum(goals - made, 0))
        return order

    def _next_check(self, made: int) -> int | None:
        """The first count from ``made`` on at which a target is checked within a season."""
        if self._setup.limits.target is None or self._steering.lengthens:
            return None
        iterations = 1
        while iterations * self._per_iteration < made:
            iterations += max(1, iterations // 10)
        return iterations * self._per_iteration

    def _share_out(self, report: Report) -> None:
        books, made, length = self._books, report.counts[:, 0], self._setup.season_length
        ledger = books.ledger = books.ledger.copy()
        seasons = max(self.completed(report), 0) // length
        seasons += min(seasons // _GROWTH, _LONGEST - 1) * self._steering.lengthens
        total = ((seasons + 1) * length + 1) * self._per_iteration - int(made.sum())
        assert report.records is not None
        own = report.records[:, 0]
        with np.errstate(invalid="ignore", over="ignore"):
            is_keen = ~((ledger[_OWN_BEFORE] - own) * _CATCHING_UP <= own - books.best[0])
            rates = (ledger[_BEST_BEFORE] - own) / np.maximum(made - ledger[_START], 1)
        weights, by_progress = self._later, self._steering.by_progress
        if made.sum() < self._steering.opening and self._opening.any():
            weights = np.where(is_keen & by_progress, self._keen, self._opening)
        credit = ledger[_CREDIT] + weights * (total / weights.sum())
        wanted = np.maximum(credit, 0)
        wanted /= wanted.sum()
        overdraft = self._steering.opening / 2 + _OVERDRAFT * made.sum()
        if by_progress and (is_gain := (rates > 0) & (credit > -overdraft)).any():
            wanted *= 1 - _LEADERS_SHARE
            wanted[np.where(is_gain, rates, 0).argmax()] += _LEADERS_SHARE
        grants = np.rint(wanted.cumsum() * total)
        grants[1:] -= grants[:-1].copy()
        ledger[_CREDIT] = credit - grants
        if not made.any():
            spare = np.maximum(grants - self._first, 0).astype(np.int64)
            grants = self._first + _in_proportion(total - int(self._first.sum()), spare)
        ledger[_START], ledger[_GOAL] = made, made + grants
        ledger[_BEST_BEFORE], ledger[_OWN_BEFORE] = books.best[0], own

    def take(self, report: Report, evaluations: int, best: float, resting: bool) -> bool:
        """Account for a report, and say if the stopping rules are due."""
        if not (self._is_out and (report.finished or resting)):
            return False
        self._is_out, books = False, self._books
        is_settled, limits = self.is_settled(evaluations), self._setup.limits
        # The mean jumps when an island retires, since islands differ widely in their counts.
        reached = self.completed(report)
        reached = reached if limits.max_iter is None else min(reached, limits.max_iter)
        books.iteration = max(books.iteration, reached)
        if is_settled:  # within a season, the order of the islands' evaluations is undefined
            seen, before = books.history.length, books.ledger[_BEST_BEFORE, 0]
            done = Trace(
                np.full(books.iteration + 1 - seen, before if before == before else best), seen
            )
            done.best[-1:] = best
            books.history.extend(done)
            books.stopping.observe(limits, done)
        is_spent = evaluations == limits.max_evals or books.iteration == limits.max_iter
        made = evaluations - books.evaluations_offset
        is_due = is_settled or is_spent or made == self._next_check(made)
        books.leg_last = -1 if is_due else books.iteration + 1
        return is_due


def _in_proportion(allowed: int, wanted: Counts) -> Counts:
    """``wanted`` cut down to a total of ``allowed``. No part is smaller for a larger total."""
    parts, left = [], int(wanted.sum())
    allowed = min(max(allowed, 0), left)
    for each in wanted.tolist():
        parts.append(allowed * each // max(left, 1))
        allowed, left = allowed - parts[-1], left - each
    return np.array(parts)
