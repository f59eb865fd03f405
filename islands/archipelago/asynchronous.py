"""What the islands do next, when no worker waits for another.

The run's iteration is the islands' mean, and ``max_iter`` limits that: fast islands do more.

A move needs both partners, so it goes through a berth that each island has at the coordinator. A
berth always holds one particle: a sender swaps its best for it, and later the owner swaps its
worst for that best. So no particle is lost or doubled. Berths start with unevaluated particles.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.books import Books
from islands.archipelago.legs import Order, Report, Rows, within
from islands.archipelago.schedule import arrivals
from islands.archipelago.setup import Setup
from islands.methods.base import BEST, WORST, Trace


class Asynchronous:
    """An island migrates when its own season ends, with the latest that is known of the others."""

    def __init__(self, setup: Setup, books: Books, ids: NDArray[np.int64]) -> None:
        self._setup, self._books = setup, books
        self._sizes = setup.sizes(ids)
        self._per_iteration = int(self._sizes.sum())
        self._goals: NDArray[np.int64] | None = None
        self._answered: Report | None = None
        self._planner = functools.lru_cache(2)(
            lambda count: setup.migration.planner(count, setup.key)
        )
        self._planner(len(ids))
        books.history.count_by(self._per_iteration, books.evaluations_offset)

    def is_settled(self, evaluations: int) -> bool:
        """No moment is better than another."""
        return True

    def completed(self, report: Report) -> int:
        """The last iteration that is complete, on average."""
        return int(report.counts[:, 0].sum()) // self._per_iteration - 1

    def next_order(self, report: Report) -> Order | None:
        """Migrants and a new season for the islands that are idle, if any are."""
        if report is self._answered:
            return None
        made, limits, self._answered = report.counts[:, 0], self._setup.limits, report
        idle = np.full(len(made), report.finished) if report.idle is None else report.idle
        if self._goals is None:
            self._goals, idle = made.copy(), np.ones(len(made), bool)
        length = min(self._setup.season_length, 2**31)
        seasons, into = np.divmod(np.maximum(made // self._sizes - 1, 0), length)
        wanted = idle * (self._sizes * ((seasons + 1) * length + 1) - made)
        budgets = [np.iinfo(np.int64).max]
        if limits.max_iter is not None:
            budgets.append((limits.max_iter + 1) * self._per_iteration)
        if limits.max_evals is not None:
            budgets.append(limits.max_evals - self._books.evaluations_offset)
        goals = np.where(idle, made, self._goals)
        granted = _evenly(min(budgets) - int(goals.sum()), wanted, self._sizes)
        if not granted.any():
            return None
        self._goals = goals + granted
        order = Order(self._goals, range(0), concerns=granted > 0)
        self._migrate(
            order, report, (granted > 0) & (seasons > 0) & (into == 0) & (made % self._sizes == 0)
        )
        return order

    def _migrate(self, order: Order, report: Report, due: NDArray[np.bool_]) -> None:
        # The topology is laid over the islands that are present, so a ring closes over a gap.
        present = np.arange(len(due)) if report.absent is None else np.flatnonzero(~report.absent)
        planner = self._planner(len(present))
        if planner is None or not due.any():
            return
        self._books.migrated += 1
        among = planner(self._books.migrated, report.migrants[present, BEST, 0])
        order.plan = plan = np.full((len(due), 2), -1)
        plan[present] = np.where(among >= 0, 2 * present[among // 2] + among % 2, -1)
        plan[~due] = -1
        order.migrants = arrivals(report, plan)
        if self._setup.migration.kind == "move":
            self._trade(order, report, np.flatnonzero(due))

    def _trade(self, order: Order, report: Report, due: Rows) -> None:
        """Turn a plan of moves into swaps with berths: rows of (holds a best, *particle)."""
        assert order.plan is not None
        assert order.migrants is not None
        berths, plan, leaving = self._berths(report), order.plan, report.migrants
        from_a_berth = 2 * len(plan)  # no island's slot
        for island in due.tolist():
            partner = plan[island, BEST] // 2
            plan[island] = -1
            for rank, berth in ((WORST, berths[island]), (BEST, berths[partner])):
                if bool(berth[0]) == (rank == WORST):
                    plan[island, rank], order.migrants[island, rank] = from_a_berth, berth[1:]
                    berth[0], berth[1:] = rank == BEST, leaving[island, rank]

    def _berths(self, report: Report) -> NDArray[np.float64]:
        books, dim = self._books, self._setup.dim
        if len(books.berths) != len(report.migrants):
            kept = books.berths[: len(report.migrants)]
            books.berths = np.zeros((len(report.migrants), 1 + report.migrants.shape[2]))
            particles = books.berths[:, 1:]
            between = (report.migrants[:, :, 1 : 1 + dim] / 2).sum(axis=1)
            particles[:, 1 : 1 + dim] = particles[:, 2 + dim : 2 + 2 * dim] = between
            particles[:, [0, 1 + dim]] = np.nan
            if len(kept):
                books.berths[: len(kept)] = kept
        return books.berths

    def take(self, report: Report, evaluations: int, best: float, resting: bool) -> bool:
        """Account for a report. The stopping rules are always due."""
        books = self._books
        if (new := self.completed(report) - books.iteration) > 0:
            done = Trace(np.full(new, best), books.iteration + 1)
            books.iteration += new
            books.history.extend(done)
            books.stopping.observe(self._setup.limits, done)
        return True


def _evenly(allowed: int, wanted: NDArray[np.int64], sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    """``wanted`` cut down to a total of ``allowed``, by the same number of iterations for each."""
    if allowed >= wanted.sum():
        return wanted
    granted = np.minimum(wanted, max(allowed, 0) // max(1, int(sizes[wanted > 0].sum())) * sizes)
    for most in (sizes, wanted):
        granted += within(allowed - int(granted.sum()), np.minimum(wanted - granted, most))
    return granted
