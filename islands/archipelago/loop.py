"""The season loop. There is one, for every executor and method."""

import dataclasses
import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._ranking import first_ranked
from islands.archipelago.asynchronous import Asynchronous
from islands.archipelago.books import Snapshot
from islands.archipelago.legs import Executor, Incidents, Island, Report, StrandedError
from islands.archipelago.resizing import resized
from islands.archipelago.schedule import Lockstep
from islands.archipelago.setup import Setup
from islands.archipelago.steering import Steered
from islands.methods.base import BEST

# An interrupt waits this long for evaluations under way, and then makes do with the last snapshot.
_INTERRUPT_SECONDS = 10.0


@dataclass(frozen=True)
class Progress:
    """A run's state. Points and values are the methods' own: see ``Objective.decode``."""

    x: NDArray[np.float64]
    fun: float
    nit: int
    tried: int  # points, which is what max_evals limits
    nfev: int  # those of them that the constraints let through to the objective
    nonfinite: int
    failed: int
    seasons: int  # those completed
    n_islands: int
    history: NDArray[Any]
    seconds: float
    compute_seconds: float
    migration_seconds: float  # planning, placing migrants, and all messages to and from workers
    incidents: Incidents
    snapshot: Snapshot | None  # a new one; at the end, the latest
    stop: str | None


class Archipelago:
    """Runs seasons on an executor, and migrates between them."""

    def __init__(self, setup: Setup, executor: Executor, snapshot: Snapshot | None = None) -> None:
        self._setup, self._executor = setup, executor
        self._snapshot = snapshot or Snapshot.at_start(setup.n_islands, setup.dim)
        self._books = self._snapshot.books.copy()
        self._snapshot_is_new = self._resting = self._over = False
        self._report: Report | None = None
        self._best, self._tried = self._books.best, 0
        self._stop: str | None = None
        self._began = self._leg_began = math.nan
        self._place(self._snapshot.islands)
        try:
            while self._report is None:
                self._wait(math.inf)
        except StrandedError as error:
            self._strand(error)

    def run(self, seconds: float, one_season: bool = False, snapshot: bool = False) -> Progress:
        """Go on for about ``seconds``, or to the end of the run, or of the season in hand.

        ``snapshot`` asks for one to come with this or a later answer.
        """
        now = perf_counter()
        if math.isnan(self._began):
            self._began = now - self._books.seconds
        deadline = self._began + (self._setup.limits.max_time or math.inf)
        self._resting |= snapshot
        try:
            self._run(min(now + seconds, deadline), deadline, one_season)
        except StrandedError as error:
            self._strand(error)
        return self.halt(self._stop) if self._stop else self._progress()

    def halt(self, reason: str) -> Progress:
        """End the run now, unless it has ended."""
        self._stop = self._stop or reason
        if not self._over:
            self._over, self._began = (
                True,
                np.fmin(self._began, perf_counter() - self._books.seconds),
            )
            if self._stop not in ("interrupted", "max_time"):
                self._books.seconds = perf_counter() - self._began  # gathering is not searching
            patience = _INTERRUPT_SECONDS if self._stop == "interrupted" else math.inf
            try:
                self._rest(perf_counter() + patience)
            except StrandedError as error:
                self._strand(error)
        return self._progress()

    def _strand(self, error: StrandedError) -> None:
        (self._stop, latest), self._over = error.args, True
        if latest is not None:
            self._take(latest, resting=False)

    def _run(self, until: float, deadline: float, one_season: bool) -> None:
        season, late = self._seasons(), False
        while self._stop is None:
            if perf_counter() >= deadline and self._tried:
                self._stop = "max_time"
            elif (self._resting or self._executor.wants_rest()) and self._executor.may_rest():
                self._resting = not self._rest(max(until, perf_counter() + 0.01))
                break
            else:
                began = perf_counter()
                if self._report and (order := self._schedule.next_order(self._report)):
                    self._leg_began = began
                    self._executor.start(order, deadline if self._tried else math.inf)
                if late:  # leaving with a leg under way keeps the workers busy meanwhile
                    break
                self._wait(until)
                if one_season and self._seasons() > season:
                    break
                late = perf_counter() >= until

    def _wait(self, until: float) -> None:
        if report := self._executor.wait(until):
            self._take(report, resting=False)

    def _take(self, report: Report, resting: bool) -> None:
        books, is_first, self._report = self._books, self._report is None, report
        # For a few islands a list's sum is far quicker than NumPy's.
        self._tried = sum(report.counts[:, 0].tolist()) + books.evaluations_offset
        self._best = _better(books.best, report.migrants[:, BEST])
        if report.records is not None:
            self._best = _better(self._best, report.records)
        is_due = self._schedule.take(report, self._tried, self._best[0], resting)
        if self._schedule.is_settled(self._tried):
            books.best = self._best
        elif not self._best[0] >= books.seen[0] and self._best[0] == self._best[0]:
            books.seen = self._best
        if (report.finished or resting) and not math.isnan(self._leg_began):
            spent, self._leg_began = perf_counter() - self._leg_began, math.nan
            books.compute_seconds += min(report.seconds, spent)
            books.migration_seconds += max(0.0, spent - report.seconds)
        if self._stop is None and (is_due or (is_first and books.leg_last < 0)) and self._tried:
            limits = self._setup.limits
            self._stop = books.stopping.verdict(limits, books.iteration, self._tried, self._best[0])
        elif self._stop is None and is_first and self._tried:  # a smaller budget than is spent
            limits = dataclasses.replace(self._setup.limits, target=None)
            self._stop = books.stopping.verdict(limits, books.iteration, self._tried, math.nan)

    def _rest(self, until: float) -> bool:
        """Take a snapshot, and say if that was done by ``until``."""
        rested = self._executor.rest(until)
        if rested is None:
            return False
        (report, islands), books, setup = rested, self._books, self._setup
        searched = self._stop not in (None, "interrupted", "max_time")
        self._take(report, resting=True)
        if not searched:
            books.seconds = perf_counter() - self._began
        if not self._stop and setup.islands_per_worker:
            count = setup.islands_per_worker * self._executor.incidents.workers
            if count != len(islands):
                books.best = self._best
                islands = resized(islands, count, report, setup, books)
        self._snapshot = Snapshot(books if self._over else books.copy(), islands)
        self._snapshot_is_new = True
        if not self._over:
            self._place(islands)
        return True

    def _place(self, islands: list[Island]) -> None:
        in_step = Steered if self._setup.steering else Lockstep
        schedule = Asynchronous if self._setup.migration.asynchronous else in_step
        ids = np.array([island.id for island in islands])
        self._schedule = schedule(self._setup, self._books, ids)
        self._executor.place(islands)
        if self._report and not (
            len(ids) == len(self._report.counts) and all(i.state is not None for i in islands)
        ):
            self._report = None  # it is of other islands

    def _seasons(self) -> int:
        return max(self._books.iteration, 0) // self._setup.season_length

    def _progress(self) -> Progress:
        books, report, incidents = self._books, self._report, self._executor.incidents
        best = _better(self._best, books.seen[None])
        fresh, self._snapshot_is_new = self._snapshot_is_new, False
        told, incidents.news = dataclasses.replace(incidents), []
        sums = (
            (report.unevaluated, int(report.counts[:, 1].sum()), report.failed)
            if report
            else (0, 0, 0)
        )
        current = self._snapshot.books is books or math.isnan(self._began)
        completed = self._schedule.completed(report) if report else 0
        if (most := self._setup.limits.max_iter) is not None:  # a mean jumps when islands retire
            completed = min(completed, most)
        return Progress(
            x=best[1:],
            fun=float(best[0]),
            nit=max(books.iteration, completed, 0),
            tried=self._tried,
            nfev=self._tried - sums[0] - books.unevaluated_offset,
            nonfinite=sums[1] + books.nonfinite_offset,
            failed=sums[2] + books.failed_offset,
            seasons=self._seasons(),
            n_islands=len(self._snapshot.islands),
            history=books.history.rows(),
            seconds=books.seconds if current else perf_counter() - self._began,
            compute_seconds=books.compute_seconds,
            migration_seconds=books.migration_seconds,
            incidents=told,
            snapshot=self._snapshot if fresh or self._over else None,
            stop=self._stop,
        )


def _better(record: NDArray[np.float64], rivals: NDArray[np.float64]) -> NDArray[np.float64]:
    """``record``, unless a row of ``rivals`` starts with a lower value."""
    rival = rivals[first_ranked(rivals[:, 0])]
    value = record[0]
    is_unset = value != value and (rival[0] == rival[0] or rival[1] == rival[1])
    return rival[: len(record)].copy() if rival[0] < value or is_unset else record
