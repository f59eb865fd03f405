"""The islands of one worker."""

import functools
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.legs import Order, Population, Report, Rows
from islands.archipelago.setup import Kind, Setup
from islands.kernels.philox import island_keys
from islands.methods.base import Cohort, Counts, Trace
from islands.problems.objective import Objective

# A compiled call cannot be interrupted, so calls are sized to last about this long.
_CALL_SECONDS = 0.02
_FIRST_ALLOWANCE = 64


class Host:
    """Holds the islands ``ids``, and works on an order for a bounded time at a stretch."""

    def __init__(self, objective: Objective, setup: Setup, ids: Rows) -> None:
        self._objective = objective
        self._compiled = objective.compiled()
        self._allowance = _FIRST_ALLOWANCE
        self._cohorts: list[Cohort] = []
        self._rows: list[Rows] = []
        for kind, rows in _by_kind(setup, ids).items():
            keys = island_keys(setup.key, ids[rows])
            self._cohorts.append(kind.method.create(keys, kind.size, objective.box))
            self._rows.append(rows)
        self._warm_up(len(ids))

    def begin(self, order: Order) -> None:
        """Admit the order's migrants and take on its goals."""
        self._trace = Trace(np.empty(len(order.iterations)), order.iterations.start)
        self._trace.best.fill(np.nan)
        self._seconds = 0.0
        self._due: list[tuple[Cohort, Counts]] = []
        for cohort, rows in zip(self._cohorts, self._rows, strict=True):
            part = order.part(rows)
            if part.plan is not None and part.migrants is not None:
                cohort.admit(part.plan, part.migrants)
            self._due.append((cohort, part.goals))

    def work(self, seconds: float, order: Order | None = None) -> Report:
        """Begin ``order``, if given. Work for about ``seconds``, and at least one step."""
        if order is not None:
            self.begin(order)
        began = now = perf_counter()
        deadline = began + seconds
        while self._due:
            # Cohorts take turns, so that a run cut short has advanced them all.
            cohort, goals = turn = self._due.pop(0)
            self._due.append(turn)
            if self._step(cohort, goals, now, deadline):
                self._due.pop()
            now = perf_counter()
            if now >= deadline:
                break
        self._seconds += now - began
        return self.report()

    def report(self) -> Report:
        """The islands as they stand."""
        trace, finished = self._trace.best, not self._due
        if not finished:
            trace = trace.copy()
        parts = [
            Report(*each.summarise(), trace, finished, self._seconds) for each in self._cohorts
        ]
        return Report.merge(parts, self._rows)

    def population(self) -> Population:
        """Every island's individuals."""
        islands: dict[int, Any] = {}
        for cohort, rows in zip(self._cohorts, self._rows, strict=True):
            islands.update(zip(rows.tolist(), zip(*cohort.population(), strict=True), strict=True))
        return [islands[row] for row in range(len(islands))]

    def _step(self, cohort: Cohort, goals: Counts, now: float, deadline: float) -> bool:
        """Make some evaluations, and say if the goals are met."""
        if self._compiled is None:
            points, counts = cohort.ask(goals)
            if len(points):
                deliver = functools.partial(cohort.tell, counts=counts, trace=self._trace)
                self._objective.evaluate(points, counts, deadline, deliver)
            return not len(points)
        if cohort.advance(self._compiled, goals, self._allowance, self._trace):
            return True
        rate = self._allowance / (perf_counter() - now)
        self._allowance = max(1, int(min(rate * _CALL_SECONDS, 16 * self._allowance)))
        return False

    def _warm_up(self, count: int) -> None:
        """Compile or load every kernel now, through an order that changes nothing."""
        order = Order(np.zeros(count, np.int64), range(0))
        migrants = self.work(np.inf, order).migrants
        order.plan, order.migrants = np.full((count, 2), -1), migrants
        self.begin(order)
        if self._compiled is None:
            for cohort, goals in self._due:
                cohort.tell(np.empty(0), goals, self._trace)


def _by_kind(setup: Setup, ids: Rows) -> dict[Kind, Rows]:
    if len(setup.kinds) == 1:
        return {setup.kinds[0]: np.arange(len(ids))}
    distinct = list(dict.fromkeys(setup.kinds))
    numbers = np.array([distinct.index(kind) for kind in setup.kinds])[ids % len(setup.kinds)]
    return {distinct[number]: np.flatnonzero(numbers == number) for number in np.unique(numbers)}
