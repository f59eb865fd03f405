"""What the islands do next, when each migrates at the end of its own season.

A move needs both partners, so it goes through a migration buffer that each island has at the
coordinator. A buffer always holds one particle: a sender swaps its best for it, and later the owner
swaps its worst for that best. So no particle is lost or doubled. Buffers start with unevaluated
particles.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.archipelago.lockstep import arrivals
from islands.archipelago.messages import Order, Report, Rows, within
from islands.archipelago.schedule import Unaligned
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState
from islands.methods.base import BEST, SCORE, WORST, point_in, position_in

# A buffer is a row: 1 if it holds a sender's best, and then that particle as a migrant.
_HOLDS_BEST, _PARTICLE = 0, slice(1, None)


class AsynchronousMigration(Unaligned):
    """An island migrates when its own season ends, with the latest that is known of the others."""

    def __init__(self, setup: Setup, state: LoopState, ids: NDArray[np.int64]) -> None:
        self._sizes = setup.sizes(ids)
        super().__init__(setup, state, int(self._sizes.sum()))
        self._is_first = True  # after a snapshot, every island needs its order again
        self._answered: Report | None = None
        self._planner = functools.lru_cache(2)(
            lambda count: setup.migration.planner(count, setup.key)
        )
        self._planner(len(ids))

    @override
    def next_order(self, report: Report) -> Order | None:
        """Migrants and a new season for the islands that are idle, if any are."""
        if report is self._answered:
            return None
        made, budget, self._answered = report.counts[:, 0], self.budget(), report
        idle = np.full(len(made), report.finished) if report.idle is None else report.idle
        state = self._state
        if self._is_first:
            if len(state.goals) != len(made):
                state.goals = made.copy()
            idle = made >= state.goals
        length = min(self._setup.season_length, 2**31)
        seasons, into = np.divmod(np.maximum(made // self._sizes - 1, 0), length)
        wanted = idle * (self._sizes * ((seasons + 1) * length + 1) - made)
        unfinished = within(budget - int(made.sum()), ~idle * (state.goals - made))
        goals = made + unfinished
        granted = _evenly(budget - int(goals.sum()), wanted, self._sizes)
        concerns = (granted > 0) | (self._is_first & (unfinished > 0))
        if not concerns.any():
            return None
        self._is_first = False
        state.goals = goals + granted
        order = Order(state.goals, range(0), state.migrated, concerns=concerns)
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
        self._state.migrated += 1
        among = planner(self._state.migrated, report.migrants[present, BEST, SCORE])
        order.plan = plan = np.full((len(due), 2), -1)
        plan[present] = np.where(among >= 0, 2 * present[among // 2] + among % 2, -1)
        plan[~due] = -1
        order.migrants = arrivals(report.migrants, plan)
        if self._setup.migration.kind == "move":
            self._trade(order, report, np.flatnonzero(due))

    def _trade(self, order: Order, report: Report, due: Rows) -> None:
        """Turn a plan of moves into swaps with buffers: see ``_HOLDS_BEST``."""
        assert order.plan is not None
        assert order.migrants is not None
        buffers, plan, leaving = self._buffers(report), order.plan, report.migrants
        from_a_buffer = 2 * len(plan)  # no island's slot
        for island in due.tolist():
            partner = plan[island, BEST] // 2
            plan[island] = -1
            for rank, buffer in ((WORST, buffers[island]), (BEST, buffers[partner])):
                if bool(buffer[_HOLDS_BEST]) == (rank == WORST):
                    plan[island, rank], order.migrants[island, rank] = (
                        from_a_buffer,
                        buffer[_PARTICLE],
                    )
                    buffer[_HOLDS_BEST], buffer[_PARTICLE] = rank == BEST, leaving[island, rank]

    def _buffers(self, report: Report) -> NDArray[np.float64]:
        state, dim = self._state, self._setup.dim
        if len(state.buffers) != len(report.migrants):
            kept = state.buffers[: len(report.migrants)]
            state.buffers = np.zeros((len(report.migrants), 1 + report.migrants.shape[2]))
            particles = state.buffers[:, _PARTICLE]
            between = (point_in(report.migrants, dim) / 2).sum(axis=1)
            for scored in (particles, position_in(particles, dim)):
                scored[:, SCORE], point_in(scored, dim)[:] = np.nan, between
            if len(kept):
                state.buffers[: len(kept)] = kept
        return state.buffers


def _evenly(allowed: int, wanted: NDArray[np.int64], sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    """``wanted`` cut down to a total of ``allowed``, by the same number of iterations for each."""
    if allowed >= wanted.sum():
        return wanted
    granted = np.minimum(wanted, max(allowed, 0) // max(1, int(sizes[wanted > 0].sum())) * sizes)
    for most in (sizes, wanted):
        granted += within(allowed - int(granted.sum()), np.minimum(wanted - granted, most))
    return granted
