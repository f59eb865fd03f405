"""What the islands do next, when they keep in step."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from islands.archipelago.messages import FurtherSeasons, Order, Report, within
from islands.archipelago.migration import Router
from islands.archipelago.schedule import Schedule
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState
from islands.methods.base import BEST, SCORE, Trace

# Bounds the length of a trace, however long a season is.
MAX_ORDER = 4096
# The same bound, for the further seasons that a shard runs in one call.
_MOST_FURTHER = 65_536


def arrivals(migrants: NDArray[np.float64], plan: NDArray[np.int64]) -> NDArray[np.float64]:
    """Those of all islands' ``migrants`` that ``plan`` names."""
    return migrants.reshape(2 * len(migrants), -1).take(plan, axis=0)


class Lockstep(Schedule):
    """All islands end a season, then all migrate."""

    def __init__(self, setup: Setup, state: LoopState, ids: NDArray[np.int64]) -> None:
        self._setup, self._state = setup, state
        self._sizes = setup.sizes(ids)
        self._per_iteration = sum(self._sizes.tolist())
        self._planner = setup.migration.planner(len(ids), setup.key)
        self._order: Order | None = None
        state.history.count_by(self._per_iteration, state.evaluations_offset)

    @override
    def is_settled(self, evaluations: int) -> bool:
        """They do at a season's end."""
        state = self._state
        aligned = (
            evaluations - state.evaluations_offset == (state.iteration + 1) * self._per_iteration
        )
        return aligned and state.iteration % self._setup.season_length == 0 < state.iteration

    @override
    def completed(self, report: Report) -> int:
        return int(min((report.counts[:, 0] // self._sizes).tolist())) - 1

    @override
    def seasons(self) -> int:
        return max(self._state.iteration, 0) // self._setup.season_length

    @override
    def next_order(self, report: Report) -> Order | None:
        if self._order is not None:
            return None
        state, limits, length = self._state, self._setup.limits, self._setup.season_length
        season = max(state.iteration, 0) // length
        horizon = state.stopping.horizon(limits, state.iteration)
        if state.order_end > state.iteration:  # checks must come where they would have come
            horizon = (
                state.order_end
                if limits.max_iter is None
                else min(state.order_end, limits.max_iter)
            )
        last = int(min((season + 1) * length, state.iteration + MAX_ORDER, horizon))
        budget = limits.max_evals and limits.max_evals - state.evaluations_offset
        if budget is not None and (last + 1) * self._per_iteration > budget:
            last, goals = self._last_goals(budget, report.counts[:, 0])
        else:
            goals = self._sizes * (last + 1)
        self._order = order = Order(goals, range(state.iteration + 1, last + 1), season)
        if self._planner and state.migrated < season and state.iteration == season * length:
            state.migrated = season
            order.plan = self._planner(season, report.migrants[:, BEST, SCORE])
            order.migrants = arrivals(report.migrants, order.plan)
        return order

    @override
    def further_seasons(self, order: Order) -> FurtherSeasons | None:
        state, limits, length = self._state, self._setup.limits, self._setup.season_length
        last, stopping = order.iterations.stop - 1, state.stopping
        is_checked_sooner = stopping.horizon(limits, last) < last + length
        if last != (order.season + 1) * length or is_checked_sooner or len(state.tail):
            return None
        furthest = min(
            state.iteration + _MOST_FURTHER, stopping.horizon(limits, state.iteration, False)
        )
        if limits.max_evals:
            budget = limits.max_evals - state.evaluations_offset
            furthest = min(furthest, budget // self._per_iteration - 1)
        seasons = range(order.season + 1, int(furthest) // length)
        target = math.nan if limits.target is None else limits.target
        return FurtherSeasons(seasons, length, self._router, target) if seasons else None

    @functools.cached_property
    def _router(self) -> Router:
        return self._setup.migration.router(len(self._sizes), self._setup.key)

    def _last_goals(self, budget: int, made: NDArray[np.int64]) -> tuple[int, NDArray[np.int64]]:
        """The iteration in which the budget ends, and goals that spend it exactly."""
        last, left = divmod(budget, self._per_iteration)
        # With concurrency, all islands share the last iteration, so that its rounds are full too.
        shares = self._sizes * left // self._per_iteration * bool(self._setup.round_size)
        rest = np.minimum(self._sizes - shares, 1) if self._setup.round_size else self._sizes
        goals = self._sizes * last + shares + within(left - int(shares.sum()), rest)
        # After an interrupt, some islands may be past their goals already.
        return last, made + within(budget - int(made.sum()), np.maximum(goals - made, 0))

    @override
    def take(self, report: Report, evaluations: int, best: float, is_pause: bool) -> bool:
        order, state = self._order, self._state
        if order is None or not (report.finished or is_pause):
            return False
        if order.further and report.leaders is not None:
            further = len(report.leaders)
            stop = order.iterations.stop + further * order.further.length
            order.iterations = range(order.iterations.start, stop)
            order.goals = self._sizes * stop
            if self._planner:
                state.migrated = order.season + further
        self._order, trace, first = None, report.trace, order.iterations.start
        trace = trace[: len(order.iterations)]
        if self._setup.trade_off:  # its one batch is the whole space
            trace = np.full(len(trace), best)
        if len(state.tail):
            trace = trace.copy()
            shared = min(len(trace), len(state.tail))
            trace[:shared] = np.fmin(trace[:shared], state.tail[:shared])
        finished = report.finished or bool((report.counts[:, 0] >= order.goals).all())
        whole = (
            evaluations - state.evaluations_offset == order.iterations.stop * self._per_iteration
        )
        state.iteration = (
            order.iterations.stop - 1 if finished and whole else self.completed(report)
        )
        state.order_end = -1 if finished else order.iterations.stop - 1
        done = Trace(trace[: state.iteration + 1 - first], first)
        state.tail = trace[state.iteration + 1 - first :]
        state.history.extend(done)
        state.stopping.observe(self._setup.limits, done)
        return finished
