"""What the queue asks of a search."""

from collections.abc import Mapping
from typing import Protocol

from islands.evaluation.evaluations import Evaluations, Proposals


class Searcher(Protocol):
    """The search of one island, or of several that share a method."""

    def ask(self, count: int, pending: Mapping[int, Proposals]) -> Proposals:
        """Up to ``count`` points; none if it must hear of earlier ones first, or has met its goal.

        ``pending`` has, by island, the earlier proposals whose evaluations are still awaited. A
        point that is neither pending nor told may be proposed again.
        """

    def tell(self, done: Evaluations) -> None:
        """Take the evaluations of any of its proposals, in any order."""

    def emigrants(self, count: int) -> Evaluations | None:
        """Up to ``count`` of its best evaluations, with their outputs; None if it keeps none."""

    def admit(self, migrants: Evaluations) -> None:
        """Take evaluations that it did not propose."""
