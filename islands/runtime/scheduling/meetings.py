"""Short seasons on the workers of this machine, which migrate through shared memory.

At a *meeting*, every shard writes its migrants there, waits at a barrier for the others, and takes
those that are meant for it. The coordinator's Python would take as long as a season of a
millisecond, so it only opens a run of meetings and closes it.

The memory keeps every season's migrants, from which the seasons are logged as orders. The last
season that has begun is then an order like any other, which can be paused or replayed. So a worker
may be lost or frozen at any moment.
"""

import functools
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.lockstep import arrivals
from islands.archipelago.messages import Onward, Order, Report
from islands.archipelago.setup import Setup
from islands.kernels import barrier
from islands.methods.base import BEST
from islands.runtime.scheduling.pool import Pool
from islands.runtime.scheduling.replay import ShardLog
from islands.runtime.transport import shared_memory
from islands.runtime.worker.exchange import Exchange, Views, seasons_that_fit

# A longer season gains nothing, and must stay open to interruption.
_SHORT_SECONDS = 0.04
_LONGEST_RUN_SECONDS = 0.2
_STRAGGLER_SECONDS = 0.05  # for the last season to end, once the barrier is closed
_MEMORY_BYTES = 2**24


class Meetings:
    """Takes the shards of one executor onward, when it can."""

    def __init__(
        self, pool: Pool, setup: Setup, await_call: Callable[[ShardLog, Future[Any]], None]
    ) -> None:
        self._pool = pool
        self._setup = setup
        self._await_call = await_call
        self._memory: shared_memory.SharedMemory | None = None
        self._retired: shared_memory.SharedMemory | None = None  # a straggler may yet write to this
        self._is_available = shared_memory.IS_AVAILABLE
        self.end_order()

    def end_order(self) -> None:
        """Forget the seasons by which the order in hand was extended."""
        self._earlier_trace = np.empty(0)  # of the seasons before the last that has begun
        self._leaders: NDArray[np.float64] | None = None

    def extend_report(self, report: Report) -> None:
        """Make the shards' report on their last season one on the whole order."""
        if self._leaders is not None:
            report.trace = np.concatenate([self._earlier_trace, report.trace])
            report.leaders = self._leaders

    def can_meet(self, shards: list[ShardLog]) -> bool:
        """Whether each runs whole seasons, on a worker of its own on this machine."""
        if not (self._is_available and all(shard.runs_seasons for shard in shards)):
            return False
        near = {shard.worker for shard in shards if shard.worker and not shard.worker.is_remote}
        return len(near) == len(shards)

    def run(self, onward: Onward, shards: list[ShardLog], report: Report, seconds: float) -> int:
        """Go on from the shards' ``report`` for about ``seconds``, and return the seasons begun.

        The shards must be ones that :meth:`can_meet`. Their calls may be unanswered by then.
        """
        seconds = min(seconds, _LONGEST_RUN_SECONDS)
        exchange = self._plan(onward, shards, report, seconds)
        if exchange is None or self._memory is None:
            return 0
        views = exchange.views(self._memory.buffer)
        views.barrier[0] = 0
        calls: list[Future[Any]] = []
        try:
            for place, shard in enumerate(shards):
                calls.append(shard.call_to_meet(exchange, place))
                self._await_call(shard, calls[-1])
            self._pool.wait_for(calls, seconds)
        finally:  # also at a second Ctrl-C
            meetings = barrier.close(views.barrier) // len(shards)
            migrants = self._take(views, meetings, onward, report)
            for season, at_start in zip(onward.seasons, migrants, strict=False):
                for shard in shards:
                    given = onward, season, at_start, shard.rows, shard.sizes
                    shard.note_begun(functools.partial(_order_of_season, *given))
        self._pool.wait_for(calls, _STRAGGLER_SECONDS)
        if not all(call.done() for call in calls):
            self._retired, self._memory = self._memory, None
        return len(migrants)

    def _plan(
        self, onward: Onward, shards: list[ShardLog], report: Report, seconds: float
    ) -> Exchange | None:
        is_short = len(report.trace) >= onward.length and report.seconds < _SHORT_SECONDS
        if not (report.finished and is_short):
            return None
        sizes = onward.length, len(shards), len(report.counts), self._setup.dim
        in_time = seconds / max(report.seconds, 1e-6)
        seasons = int(min(len(onward.seasons), in_time, seasons_that_fit(_MEMORY_BYTES, *sizes)))
        if seasons < 1:
            return None
        try:
            self._memory = self._memory or shared_memory.SharedMemory(_MEMORY_BYTES)
        except OSError:
            self._is_available = False
            return None
        routes = onward.router(onward.seasons[:seasons])
        return Exchange(self._memory.address, seasons, *sizes, routes, onward.target)

    def _take(
        self, views: Views, meetings: int, onward: Onward, report: Report
    ) -> NDArray[np.float64]:
        """Note the leaders and the trace, and return the migrants of each season that has begun."""
        bests = views.migrants[:meetings, :, BEST, : 1 + self._setup.dim]
        leaders = bests[np.arange(meetings), bests[..., 0].argsort(axis=1, kind="stable")[:, 0]]
        begun = int((~(leaders[:, 0] <= onward.target)).sum())  # the target ends the last meeting
        if begun:
            ended = np.fmin.reduce(views.traces[:, : (begun - 1) * onward.length])
            self._earlier_trace = np.concatenate([report.trace, ended])
            self._leaders = leaders[:begun]
        return views.migrants[:begun].copy()


def _order_of_season(
    onward: Onward,
    season: int,
    migrants: NDArray[np.float64],
    rows: NDArray[np.int64],
    sizes: NDArray[np.int64],
) -> Order:
    """The order that the loop would have given to the islands at ``rows``."""
    iterations = range(season * onward.length + 1, (season + 1) * onward.length + 1)
    order = Order(sizes * iterations.stop, iterations, season)
    if onward.planner:
        order.plan = onward.planner(season, migrants[:, BEST, 0])[rows]
        order.migrants = arrivals(migrants, order.plan)
    return order
