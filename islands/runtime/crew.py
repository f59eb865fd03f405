"""An executor over workers that run side by side, be they threads or actors."""

import dataclasses
import math
import queue
from concurrent.futures import Future
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.legs import Island, Order, Report, StrandedError
from islands.archipelago.setup import Setup
from islands.runtime import team
from islands.runtime.sharing import WorkerLostError
from islands.runtime.team import Pool, Role, Worker
from islands.runtime.unit import STRETCH_SECONDS, Unit

# Snapshots come at least this far apart, and take a fiftieth of the run at most.
SNAPSHOT_SECONDS = 2.0
_SNAPSHOT_SHARE = 0.02
_MOST_LOG_BYTES = 256 * 2**20
# Islands are placed anew for this much gain in a season's time.
_WORTH_MOVING = 0.85
_LOOK_SECONDS = 0.1


class Crew:
    """Splits each order over the workers, keeps them busy, and replays what a lost one had."""

    def __init__(self, pool: Pool, setup: Setup) -> None:
        self._pool, self._setup, self.incidents = pool, setup, pool.incidents
        self._answers: queue.SimpleQueue[tuple[Unit, Future[Any]]] = queue.SimpleQueue()
        self._units: list[Unit] = []
        self._ids = np.empty(0, np.int64)
        self._deadline = math.inf
        self._rest_began: float | None = None
        self._rest_wanted: float | None = None
        self._pool_changed = self._guarded = self._had_to_recover = False
        self._next_look = self._next_snapshot = 0.0
        self._stranded_since: float | None = None
        # By a unit's first island: its losses in a row, and how far it got.
        self._strikes: dict[int, tuple[int, int]] = {}

    def place(self, islands: list[Island]) -> None:
        """See :class:`Executor`."""
        ids = np.array([island.id for island in islands])
        sizes, on_gpu = self._setup.sizes(ids), self._setup.on_gpu(ids)
        self._pool_changed |= self._pool.refresh()
        roles = self._roles(sizes, on_gpu)
        current = [Role(u.worker, u.rows, u.helpers) for u in self._units if u.worker]
        is_kept = np.array_equal(ids, self._ids) and len(current) == len(self._units)
        if is_kept and roles and not self._pool_changed:
            is_kept = team.season_time(roles, sizes) > _WORTH_MOVING * team.season_time(
                current, sizes
            )
        if is_kept and not (roles and self._pool_changed):
            for unit in self._units:
                unit.rebase([islands[row] for row in unit.rows.tolist()])
        else:
            self._recast(islands, roles, on_gpu)
        cost = 0.0 if self._rest_began is None else perf_counter() - self._rest_began
        pause = 0.0 if self._had_to_recover else cost / _SNAPSHOT_SHARE
        self._next_snapshot = perf_counter() + max(SNAPSHOT_SECONDS, pause)
        self._rest_wanted, self._had_to_recover = None, False
        self._ids, self._rest_began, self._log_bytes, self._pool_changed = ids, None, 0, False

    def _roles(self, sizes: Any, on_gpu: Any) -> list[Role]:
        """Empty if some islands have no worker that is fit for them."""
        workers = self._pool.workers
        is_possible = all(team.fit_for(workers, device) for device in set(on_gpu.tolist()))
        return team.cast(workers, sizes, on_gpu) if is_possible else []

    def _recast(self, islands: list[Island], roles: list[Role], on_gpu: Any) -> None:
        for worker in dict.fromkeys(unit.worker for unit in self._units if unit.worker):
            worker.submit("clear")
            worker.hang_up()
        # Without workers, the islands wait as orphans.
        parts: list[Any] = roles or [
            (None, np.flatnonzero(on_gpu == d), []) for d in set(on_gpu.tolist())
        ]
        self._units = []
        for worker, rows, helpers in parts:
            unit = Unit([islands[row] for row in rows.tolist()], rows, bool(on_gpu[rows[0]]))
            unit.worker, unit.helpers = worker, helpers
            self._units.append(unit)
            self._prompt(unit)

    def start(self, order: Order, deadline: float) -> None:
        """See :class:`Executor`."""
        self._deadline = deadline
        self._log_bytes += 300 * len(self._units) + (
            0 if order.migrants is None else order.migrants.nbytes
        )
        for unit in self._units:
            if order.concerns is None or order.concerns[unit.rows].any():
                unit.add(order.part(unit.rows), keep_log=self._pool.elastic is not None)
                self._prompt(unit)

    def wait(self, until: float) -> Report | None:
        """See :class:`Executor`."""
        any_will_do = self._setup.migration.asynchronous
        working = {unit for unit in self._units if not unit.is_idle}
        while working and (unit := self._receive(until)):
            if unit.is_idle:
                working.discard(unit)
            if (any_will_do and unit.is_idle) or perf_counter() >= until:
                break
        return self._merged()

    def wants_rest(self) -> bool:
        """See :class:`Executor`."""
        if self._pool.elastic is None or not all(unit.worker for unit in self._units):
            return False
        is_due = perf_counter() >= self._next_snapshot or self._log_bytes > _MOST_LOG_BYTES
        return is_due or self._pool_changed

    def may_rest(self) -> bool:
        """See :class:`Executor`. Asynchronous workers must each have answered since the wish."""
        if not self._setup.migration.asynchronous or self._rest_began is not None:
            return True
        wanted = self._rest_wanted = self._rest_wanted or perf_counter()
        return all(
            not unit.is_absent and (unit.answer is None or unit.asked_at > wanted)
            for unit in self._units
        )

    def rest(self, until: float) -> tuple[Report, list[Island]] | None:
        """See :class:`Executor`."""
        if self._rest_began is None:
            self._rest_began = perf_counter()
            for unit in self._units:
                self._prompt(unit)
        while any(unit.exported is None for unit in self._units):
            if not self._receive(until):
                return None
        islands: dict[int, Island] = {}
        for unit in self._units:
            islands.update(zip(unit.rows.tolist(), unit.exported or [], strict=True))
        report = self._merged()
        assert report is not None
        return report, [islands[row] for row in range(len(islands))]

    def busy_workers(self) -> list[Worker]:
        """Those with a call outstanding, and their helpers."""
        busy = [unit for unit in self._units if unit.answer]
        return [worker for unit in busy for worker in (unit.worker, *unit.helpers) if worker]

    def _prompt(self, unit: Unit) -> None:
        """Give the unit's worker its next call, if it is free for one."""
        if unit.worker is None or unit.answer is not None:
            return
        seconds = min(STRETCH_SECONDS, self._deadline - perf_counter())
        if call := unit.next_call(seconds, self._rest_began is not None, self._guarded):
            unit.asked(answer := unit.worker.submit(*call))
            answer.add_done_callback(lambda done: self._answers.put((unit, done)))

    def _receive(self, until: float) -> Unit | None:
        """The next unit to answer; None at ``until``."""
        while True:
            if (now := perf_counter()) >= self._next_look and self._pool.elastic:
                self._look_around(now)
            try:
                unit, answer = self._answers.get(timeout=max(0, min(until - now, _LOOK_SECONDS)))
            except queue.Empty:
                if perf_counter() >= until:
                    return None
                continue
            if answer is not unit.answer or unit.worker is None:  # of a worker that was given up
                continue
            try:
                unit.take(answer.result())
            except WorkerLostError as error:
                self._pool.dismiss(unit.worker, str(error))
                self._next_look = 0.0
                continue
            self._prompt(unit)
            return unit

    def _look_around(self, now: float) -> None:
        """Notice workers that have come, gone or frozen, and find homes for orphans."""
        elastic = self._pool.elastic
        assert elastic is not None
        self._next_look = now + _LOOK_SECONDS
        for unit in self._units if elastic.worker_timeout else []:
            sharers = sum(other.worker is unit.worker for other in self._units)
            allowed = (elastic.worker_timeout or 0.0) * sharers + STRETCH_SECONDS
            waiting = unit.worker and unit.answer and unit.is_current and not unit.answer.done()
            if waiting and unit.worker and now - unit.asked_at > allowed:
                self._pool.dismiss(
                    unit.worker, f"it gave no answer in {elastic.worker_timeout:g} s"
                )
        self._pool_changed |= self._pool.refresh()
        for unit in self._units:
            if unit.worker and unit.worker.lost:
                self._orphan(unit, elastic.max_retries)
        orphans = [unit for unit in self._units if unit.worker is None]
        if all([self._adopt(unit) for unit in orphans]):  # noqa: C419
            self._stranded_since = None
        elif self._stranded_since is None:
            self._stranded_since = now
            self.incidents.news.append(
                f"No worker is left; waiting up to {elastic.wait:g} s for one."
            )
        elif now - self._stranded_since > elastic.wait:
            raise StrandedError("no_workers", self._merged())

    def _orphan(self, unit: Unit, max_retries: int) -> None:
        first, reached = unit.islands[0].id, unit.evaluations
        strikes, furthest = self._strikes.get(first, (0, -1))
        strikes = 1 if reached > furthest else strikes + 1
        self._strikes[first] = strikes, max(reached, furthest)
        lost, self._had_to_recover = unit.orphan(), True
        self.incidents.replayed += lost
        self.incidents.news.append(f"Replaying {lost:,} evaluations of {len(unit.rows)} island(s).")
        if strikes > max_retries:
            raise StrandedError("retries", self._merged())
        # Losing the same work twice points at the objective, so it gets a process of its own.
        self._guarded |= strikes >= 2

    def _adopt(self, unit: Unit) -> bool:
        helping = {helper for other in self._units for helper in other.helpers}
        free = [worker for worker in self._pool.workers if worker not in helping]
        loads = dict.fromkeys(team.fit_for(free, unit.on_gpu), 0)
        for other in self._units:
            if other.worker in loads:
                loads[other.worker] += len(other.rows)
        if loads:
            unit.worker = min(loads, key=loads.__getitem__)
            self._prompt(unit)
        return bool(loads)

    def _merged(self) -> Report | None:
        units = self._units
        reports = [unit.report for unit in units if unit.report]
        if len(reports) < len(units):
            return None
        report = dataclasses.replace(Report.merge(reports, [unit.rows for unit in units]))
        report.finished = all(unit.is_idle for unit in units)
        if self._setup.migration.asynchronous:
            report.idle, report.absent = np.zeros((2, len(self._ids)), bool)
            for unit in units:
                report.idle[unit.rows], report.absent[unit.rows] = unit.is_idle, unit.is_absent
        return report
