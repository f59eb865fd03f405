"""What the islands do next, when they keep in step."""

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.books import Books
from islands.archipelago.legs import Order, Report, within
from islands.archipelago.setup import Setup
from islands.methods.base import BEST, Trace

# Bounds the length of a trace, however long a season is.
MAX_LEG = 4096


def arrivals(report: Report, plan: NDArray[np.int64]) -> NDArray[np.float64]:
    """The migrants that ``plan`` names."""
    return report.migrants.reshape(2 * len(plan), -1).take(plan, axis=0)


class Lockstep:
    """All islands end a season, then all migrate."""

    def __init__(self, setup: Setup, books: Books, ids: NDArray[np.int64]) -> None:
        self._setup, self._books = setup, books
        self._sizes = setup.sizes(ids)
        self._per_iteration = int(self._sizes.sum())
        self._planner = setup.migration.planner(len(ids), setup.key)
        self._leg: Order | None = None
        books.history.count_by(self._per_iteration, books.evaluations_offset)

    def is_settled(self, evaluations: int) -> bool:
        """Whether the islands stand at a season's end, as in any run with these settings."""
        books = self._books
        aligned = (
            evaluations - books.evaluations_offset == (books.iteration + 1) * self._per_iteration
        )
        return aligned and books.iteration % self._setup.season_length == 0 < books.iteration

    def completed(self, report: Report) -> int:
        """The last iteration that is complete."""
        return int((report.counts[:, 0] // self._sizes).min()) - 1

    def next_order(self, report: Report) -> Order | None:
        """The next leg, unless one is under way."""
        if self._leg is not None:
            return None
        books, limits, length = self._books, self._setup.limits, self._setup.season_length
        season = max(books.iteration, 0) // length
        horizon = books.stopping.horizon(limits, books.iteration)
        if books.leg_last > books.iteration:  # checks must come where they would have come
            horizon = (
                books.leg_last if limits.max_iter is None else min(books.leg_last, limits.max_iter)
            )
        last = int(min((season + 1) * length, books.iteration + MAX_LEG, horizon))
        budget = limits.max_evals and limits.max_evals - books.evaluations_offset
        if budget is not None and (last + 1) * self._per_iteration > budget:
            last, goals = self._last_goals(budget, report.counts[:, 0])
        else:
            goals = self._sizes * (last + 1)
        self._leg = order = Order(goals, range(books.iteration + 1, last + 1))
        if self._planner and books.migrated < season and books.iteration == season * length:
            books.migrated = season
            order.plan = self._planner(season, report.migrants[:, BEST, 0])
            order.migrants = arrivals(report, order.plan)
        return order

    def _last_goals(self, budget: int, made: NDArray[np.int64]) -> tuple[int, NDArray[np.int64]]:
        """The iteration in which the budget ends, and goals that spend it exactly."""
        last, left = divmod(budget, self._per_iteration)
        goals = self._sizes * last + within(left, self._sizes)
        # After an interrupt, some islands may be past their goals already.
        return last, made + within(budget - int(made.sum()), np.maximum(goals - made, 0))

    def take(self, report: Report, evaluations: int, best: float, resting: bool) -> bool:
        """Account for a report, and say if the stopping rules are due."""
        leg, books = self._leg, self._books
        if leg is None or not (report.finished or resting):
            return False
        self._leg, trace, first = None, report.trace, leg.iterations.start
        if len(books.tail):
            trace = trace.copy()
            shared = min(len(trace), len(books.tail))
            trace[:shared] = np.fmin(trace[:shared], books.tail[:shared])
        finished = report.finished or bool((report.counts[:, 0] >= leg.goals).all())
        whole = evaluations - books.evaluations_offset == leg.iterations.stop * self._per_iteration
        books.iteration = leg.iterations.stop - 1 if finished and whole else self.completed(report)
        books.leg_last = -1 if finished else leg.iterations.stop - 1
        done = Trace(trace[: books.iteration + 1 - first], first)
        books.tail = trace[books.iteration + 1 - first :]
        books.history.extend(done)
        books.stopping.observe(self._setup.limits, done)
        return finished
