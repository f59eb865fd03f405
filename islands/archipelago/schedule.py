"""What decides the islands' next work: they keep in step, are steered, or wait for nobody."""

from abc import ABC, abstractmethod

from islands.archipelago.messages import FurtherSeasons, Order, Report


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
