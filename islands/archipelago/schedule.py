"""What decides the islands' next work: they keep in step, are steered, or wait for nobody."""

from abc import ABC, abstractmethod

import numpy as np
from typing_extensions import override

from islands.archipelago.messages import FurtherSeasons, Order, Report
from islands.archipelago.setup import Setup
from islands.archipelago.state import LoopState
from islands.methods.base import Trace


class Schedule(ABC):
    """Gives orders, and keeps the loop's iteration, history and stall up to date."""

    @abstractmethod
    def next_order(self, report: Report) -> Order | None:
        """The next order, unless the islands are still at the last."""

    @abstractmethod
    def take(self, report: Report, evaluations: int, best: float, is_pause: bool) -> bool:
        """Account for a report, and say if the stopping rules are due.

        ``evaluations`` and ``best`` are the run's. A report that ``is_pause`` ends the order.
        """

    @abstractmethod
    def is_settled(self, evaluations: int) -> bool:
        """Whether the islands stand where they would stand in any run with these settings."""

    @abstractmethod
    def completed(self, report: Report) -> int:
        """The last iteration that is complete."""

    @abstractmethod
    def seasons(self) -> int:
        """A count that rises at the end of each season."""

    def further_seasons(self, order: Order) -> FurtherSeasons | None:
        """Those after ``order``, which was just given, in which no rule needs checking."""
        return None


class Unaligned(Schedule):
    """Islands that wait for nobody. The run's iteration is their mean, so fast ones do more."""

    def __init__(self, setup: Setup, state: LoopState, per_iteration: int) -> None:
        self._setup, self._state, self._per_iteration = setup, state, per_iteration
        state.history.count_by(per_iteration, state.evaluations_offset)

    def budget(self) -> int:
        """The evaluations that the islands may make in all."""
        limits, budgets = self._setup.limits, [np.iinfo(np.int64).max]
        if limits.max_iter is not None:
            budgets.append((limits.max_iter + 1) * self._per_iteration)
        if limits.max_evals is not None:
            budgets.append(limits.max_evals - self._state.evaluations_offset)
        return min(budgets)

    @override
    def is_settled(self, evaluations: int) -> bool:
        """Always: the course depends on timing, so there is no other run to agree with."""
        return True

    @override
    def completed(self, report: Report) -> int:
        """The last iteration that is complete, on average."""
        return report.evaluations // self._per_iteration - 1

    @override
    def seasons(self) -> int:
        return max(self._state.iteration, 0) // self._setup.season_length

    @override
    def take(self, report: Report, evaluations: int, best: float, is_pause: bool) -> bool:
        """Account for a report. The stopping rules are always due."""
        state = self._state
        if (new := self.completed(report) - state.iteration) > 0:
            done = Trace(np.full(new, best), state.iteration + 1)
            state.iteration += new
            state.history.extend(done)
            state.stopping.observe(self._setup.limits, done)
        return True
