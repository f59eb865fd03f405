"""The season loop. There is one, for every executor and method."""

import contextlib
import math
from collections.abc import Callable
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from islands.archipelago.archive import Archive, Front, Leader
from islands.archipelago.asynchronous.schedule import Streaming
from islands.archipelago.asynchronous_migration import AsynchronousMigration
from islands.archipelago.executor import Executor, StrandedError
from islands.archipelago.lockstep import Lockstep
from islands.archipelago.messages import Island, Order, Report, UnderWay
from islands.archipelago.progress import Progress
from islands.archipelago.resizing import resized
from islands.archipelago.schedule import Schedule
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState, Snapshot
from islands.archipelago.steering import Steered
from islands.archipelago.stopping import FAILURES_OF_A_BUG
from islands.archipelago.volumes import limit_front
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.methods.base import BEST

_LEAST_SNAPSHOT_WAIT = 0.01
_REPEATS_AN_EVALUATION, _MOST_REPEATS = 20, 1_000_000  # that are free


class Archipelago:
    """Runs seasons on an executor, and migrates between them.

    Once a rule stops the search, the run winds down: evaluations under way finish, and a last
    snapshot is taken. Only then is it over.
    """

    def __init__(self, setup: Setup, executor: Executor, snapshot: Snapshot | None = None) -> None:
        self._setup = setup
        self._executor = executor
        self._snapshot = snapshot or Snapshot.at_start(setup.n_islands, setup.dim)
        self._state = self._snapshot.loop.copy()
        self._snapshot_is_new = False
        self._snapshot_is_due = False
        self._report: Report | None = None
        self._leader = self._state.archive.settled  # of the latest report, which the rules go by
        self._unfiled: list[Front | None] = []
        self._schedule: Schedule
        self._season = math.inf  # of the last order
        self._tried = 0
        self._failed_at_start = 0
        self._has_begun = False  # an evaluation has been made
        self._stop: str | None = None
        self._is_over = False
        self._give_up_at = math.inf  # on the evaluations under way, once the search has stopped
        self._began = math.nan  # the run's clock starts with the first call of `run`
        self._order_began = math.nan
        self._startup_seconds = 0.0
        self._clock = self._state.seconds  # up to which the workers' time is accounted for
        self._busy = 0.0  # the executor's seconds of evaluation, likewise
        if executor.memo:
            executor.memo.restore(self._state.memo, self._state.repeats)
        try:
            self._load(self._snapshot.islands)
            while self._report is None:
                if report := executor.wait(math.inf):
                    self._take(report, is_pause=False)
        except StrandedError as error:
            self._strand(error)
        self._startup_seconds = 0.0  # so far, the caller has been timing the start

    def run(self, seconds: float, one_season: bool = False, snapshot: bool = False) -> Progress:
        """Go on for about ``seconds``, or to the end of the run, or of the season in hand.

        ``snapshot`` asks for one to come with this or a later answer.
        """
        now = perf_counter()
        if math.isnan(self._began):
            self._began = now - self._state.seconds
        self._snapshot_is_due |= snapshot
        try:
            self._search(now + seconds, one_season)
            if self._stop and not self._is_over:
                self._wind_down(now + seconds)
        except StrandedError as error:
            self._strand(error)
        return self.progress()

    def halt(self, reason: str, patience: float = math.inf) -> None:
        """Stop the search, unless it has stopped. Evaluations get ``patience`` seconds to end."""
        self._stop = self._stop or reason
        self._give_up_at = min(self._give_up_at, perf_counter() + patience)

    def add(self, front: Front | None, is_outside: bool = False) -> None:
        """Take evaluations that the caller made. The best from outside joins the islands."""
        archive = self._state.archive
        if self._setup.trade_off:
            archive.news = Front.join(archive.news, front if is_outside else None)
        elif front and not front.scores.item(0) >= archive.progress:
            self._state.has_outsiders = is_outside and not math.isnan(front.scores.item(0))
        archive.add(front)

    def evaluate(self, point: Proposals) -> Evaluations | None:
        """Evaluate a point that is no part of the search; None if there are no workers."""
        if self._is_over:
            return None
        try:
            done = self._executor.evaluate(point)
        except StrandedError as error:
            self._strand(error)
            return None
        self._executor.incidents.replayed += 1
        self._busy = self._executor.evaluation_seconds
        return done

    def _search(self, until: float, one_season: bool) -> None:
        executor = self._executor
        season = self._schedule.seasons()
        is_timed = self._setup.limits.max_time is not None
        is_late = False
        while self._stop is None:
            now = perf_counter()
            deadline = self._deadline() if is_timed else math.inf
            if now >= deadline:
                self._stop = "max_time"
            elif (self._snapshot_is_due or executor.wants_snapshot()) and executor.can_pause():
                until = max(min(until, deadline), now + _LEAST_SNAPSHOT_WAIT)
                self._snapshot_is_due = not self._take_snapshot(until)
                return
            else:
                is_between_seasons = bool(self._setup.trade_off) and self._schedule.is_settled(
                    self._tried
                )
                if self._report and (order := self._schedule.next_order(self._report)):
                    self._order_began = now
                    self._start(order, deadline, one_season, is_between_seasons)
                if is_late:  # leaving with an order under way keeps the workers busy meanwhile
                    return
                if report := executor.wait(min(until, self._time_up(now)) if is_timed else until):
                    self._take(report, is_pause=False)
                if one_season and self._schedule.seasons() > season:
                    return
                is_late = perf_counter() >= until

    def _start(
        self, order: Order, deadline: float, one_season: bool, is_between_seasons: bool
    ) -> None:
        state, is_season_new = self._state, order.season > self._season
        self._season = order.season
        if state.has_outsiders and is_season_new and self._report and self._report.finished:
            order.outsiders = state.archive.front and state.archive.front.evaluations
            state.has_outsiders = False
        is_first = self._report is not None and not self._report.evaluations
        if self._setup.trade_off and (is_first or is_between_seasons):
            is_shared = self._setup.trade_off.shares_news or is_first
            order.outsiders = (
                state.archive.news.evaluations if state.archive.news and is_shared else None
            )
            state.archive.news = None
        if self._executor.runs_further_seasons and not (one_season or state.has_outsiders):
            order.further = self._schedule.further_seasons(order)
        self._executor.start(order, deadline)

    def _deadline(self) -> float:
        """When ``max_time`` ends. However short that is, one evaluation is made."""
        has_begun = self._has_begun or (self._report and self._report.under_way.running)
        return self._time_up(-math.inf) if has_begun else math.inf

    def _time_up(self, now: float) -> float:
        """The end of ``max_time``, or a moment after ``now`` if no evaluation had begun by then."""
        end = self._began + (self._setup.limits.max_time or math.inf)
        return end if now < end else now + 1e-3

    def _wind_down(self, until: float) -> None:
        is_drained = self._executor.drain(min(until, self._give_up_at))
        if is_drained or perf_counter() >= self._give_up_at:
            self._is_over = True
            self._take_snapshot(perf_counter() + _LEAST_SNAPSHOT_WAIT)
        elif report := self._executor.latest():
            self._take(report, is_pause=False)

    def _strand(self, error: StrandedError) -> None:
        (self._stop,) = error.args
        self._is_over = True
        with contextlib.suppress(StrandedError):
            if self._take_snapshot(0.0):
                return
        if report := self._executor.latest():
            self._take(report, is_pause=False)

    def _take(self, report: Report, is_pause: bool) -> None:
        """Account for a report. ``is_pause`` says that it is a snapshot's, which ends the order."""
        state = self._state
        is_first = self._report is None
        self._report = report
        # Islands that were just loaded may be in mid-order.
        refund = self._refund_repeats(report.evaluations) if report.finished and not is_first else 0
        self._tried = report.evaluations + state.evaluations_offset
        self._has_begun = bool(report.evaluations or state.evaluations_offset > 0)
        self._leader = leader = self._leader_of(report)
        are_rules_due = self._schedule.take(report, self._tried, leader.score, is_pause)
        if refund:  # after the order's rows, some of which a pause may have entered already
            state.history.shift(-refund)
        state.archive.add_leader(leader, self._schedule.is_settled(self._tried))
        self._unfiled.append(report.front)
        if not self._setup.trade_off:
            self._file_fronts()
        if (report.finished or is_pause) and not math.isnan(self._order_began):
            spent = perf_counter() - self._order_began
            self._order_began = math.nan
            state.compute_seconds += min(report.seconds, spent)
            state.migration_seconds += max(0.0, spent - report.seconds)
        # A resumed run must make some calls first, since the mistake may have been mended.
        self._failed_at_start = report.failed if is_first else self._failed_at_start
        has_failed = report.failed >= self._failed_at_start + FAILURES_OF_A_BUG
        if self._stop is None and report.has_only_bugs and has_failed:
            self._stop = "bug"
        if self._stop is None and self._has_begun and (are_rules_due or is_first):
            self._apply_rules(is_mid_order=not are_rules_due and state.order_end >= 0)

    def _refund_repeats(self, proposed: int) -> int:
        """Points that were looked up are free, up to a limit that ends a search going round."""
        state, memo, budget = self._state, self._executor.memo, self._setup.limits.max_evals
        if not (memo and budget and memo.repeats > state.repeats_seen):
            return 0
        new = proposed - memo.repeats
        most = min(_REPEATS_AN_EVALUATION * min(budget, 2 * new + 50), _MOST_REPEATS)
        refund = max(0, min(memo.repeats - state.repeats_seen, most - state.refunded))
        state.repeats_seen, state.refunded = memo.repeats, state.refunded + refund
        state.evaluations_offset -= refund
        state.unevaluated_offset -= refund
        return refund

    def _leader_of(self, report: Report) -> Leader:
        """The best point that these islands have had."""
        if trade_off := self._setup.trade_off:
            return self._measure_front(report, trade_off.reference)
        if self._setup.is_noisy:  # the islands' present estimates replace all earlier ones
            self._state.archive = Archive.empty(self._setup.dim)
        archive = self._state.archive
        if report.leaders is not None:  # each is of a season's end
            archive.add_leader(archive.settled.or_better(report.leaders), is_settled=True)
        leader = archive.settled.or_better(report.migrants[:, BEST])
        return leader if report.own_bests is None else leader.or_better(report.own_bests)

    def _measure_front(self, report: Report, reference: NDArray[np.float64] | None) -> Leader:
        """With several objectives no point leads, and the leader has only a score."""
        state, archive = self._state, self._state.archive
        archive.news = Front.join(archive.news, report.front)
        if self._schedule.is_settled(self._tried) or not report.evaluations:
            state.volumes = state.volumes.after(archive.news, self._tried, reference)
        return archive.settled._replace(score=state.volumes.progress)

    def _file_fronts(self) -> None:
        """Add the reports' fronts to the archive. With a large front, that is not done for each."""
        self._state.archive.add(Front.join(*self._unfiled))
        self._unfiled = []
        limit_front(self._state.archive)

    def _apply_rules(self, is_mid_order: bool) -> None:
        """A run that resumes within an order checks its target at that order's end, as ever."""
        state, limits = self._state, self._setup.limits
        best = math.nan if is_mid_order else self._leader.score
        self._stop = state.stopping.verdict(limits, state.iteration, self._tried, best)
        memo = self._executor.memo
        if not (self._stop or is_mid_order) and memo and memo.is_complete:
            self._stop = "exhausted"
        if self._stop:
            self._note_seconds()

    def _note_seconds(self) -> None:
        if not math.isnan(self._began):
            self._state.seconds = perf_counter() - self._began

    def _take_snapshot(self, until: float) -> bool:
        """Say if that was done by ``until``."""
        taken = self._executor.snapshot(until)
        if taken is None:
            return False
        report, islands = taken
        state, setup = self._state, self._setup
        if self._stop in (None, "interrupted", "max_time", "callback", "bug"):
            self._note_seconds()  # after any other rule, gathering the islands is not searching
        self._take(report, is_pause=True)
        if not self._stop and setup.islands_per_worker:
            count = setup.islands_per_worker * self._executor.incidents.workers
            if count and count != len(islands):
                state.archive.add_leader(self._leader, is_settled=True)
                islands = resized(islands, count, report, setup, state)
        self._account_for_time()
        self._file_fronts()
        if memo := self._executor.memo:
            state.memo, state.repeats = memo.saved(self._executor.early())
        self._snapshot = Snapshot(state if self._is_over else state.copy(), islands)
        self._snapshot_is_new = True
        if not self._is_over:
            self._load(islands)
        return True

    def _load(self, islands: list[Island]) -> None:
        ids = np.array([island.id for island in islands])
        self._schedule = _schedule_for(self._setup)(self._setup, self._state, ids)
        startup_seconds = self._executor.load(islands)
        self._startup_seconds += startup_seconds
        self._began += startup_seconds
        are_created = all(island.state is not None for island in islands)
        if self._report and not (are_created and len(ids) == len(self._report.counts)):
            self._report = None  # it is of other islands

    def _account_for_time(self) -> None:
        """Add the workers' time, and their evaluations' time, since this was last done."""
        if math.isnan(self._began):
            return
        state, busy = self._state, self._executor.evaluation_seconds
        clock = state.seconds if self._is_over else perf_counter() - self._began
        state.worker_seconds += self._executor.incidents.workers * max(0.0, clock - self._clock)
        state.evaluation_seconds += busy - self._busy
        self._clock, self._busy = clock, busy

    def progress(self) -> Progress:
        """How the run stands. Each event and each new snapshot is given once."""
        state, report = self._state, self._report
        self._account_for_time()
        self._file_fronts()
        snapshot = self._snapshot if self._snapshot_is_new or self._is_over else None
        self._snapshot_is_new = False
        under_way = report.under_way if report else UnderWay()
        tried = self._tried + under_way.finished
        unevaluated = state.unevaluated_offset + under_way.unevaluated
        nfev = tried - unevaluated - (report.unevaluated if report else 0)
        is_clock_stopped = self._snapshot.loop is state or math.isnan(self._began)
        completed = self._schedule.completed(report) if report else 0
        if (most := self._setup.limits.max_iter) is not None:  # a mean jumps when islands retire
            completed = min(completed, most)
        return Progress(
            archive=state.archive.copy(),
            fun=state.archive.progress,
            volumes=state.volumes,
            nit=max(state.iteration, completed, 0),
            tried=max(tried, nfev),  # earlier points are taken off in advance
            nfev=nfev,
            nonfinite=state.nonfinite_offset + (report.nonfinite if report else 0),
            failed=state.failed_offset + (report.failed if report else 0),
            seasons=self._schedule.seasons(),
            n_islands=len(self._snapshot.islands),
            history=state.history.rows(),
            seconds=state.seconds if is_clock_stopped else perf_counter() - self._began,
            compute_seconds=state.compute_seconds,
            migration_seconds=state.migration_seconds,
            evaluation_seconds=state.evaluation_seconds + under_way.seconds * (not self._is_over),
            worker_seconds=state.worker_seconds,
            duration_spread=self._executor.duration_spread,
            startup_seconds=self._startup_seconds,
            incidents=self._executor.incidents.collect(),
            snapshot=snapshot,
            snapshot_seconds=self._executor.snapshot_seconds,
            is_stopping=self._stop is not None,
            stop=self._stop if self._is_over else None,
        )


def _schedule_for(setup: Setup) -> Callable[[Setup, LoopState, NDArray[np.int64]], Schedule]:
    if setup.asynchrony:
        return Streaming
    if setup.migration.asynchronous:
        return AsynchronousMigration
    return Steered if setup.steering else Lockstep
