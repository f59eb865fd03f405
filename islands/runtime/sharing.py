"""Spreading an island's points over spare workers."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from islands.problems.scorer import Findings, Points, Scoring

# Less work than this is not worth a round of messages.
_WORTH_SHARING_SECONDS = 0.01
# A round gives each worker about this much, since none can be called off.
_ROUND_SECONDS = 0.5


class WorkerLostError(Exception):
    """A worker ended, or can no longer be reached."""


class Helper(Protocol):
    """A :class:`Workshop` somewhere else."""

    def submit(self, method: str, *args: Any) -> Future[Any]:
        """Call one of its methods. If it is lost, the future fails with a WorkerLostError."""

    def hang_up(self) -> None:
        """Leave it free for other callers."""


class SharedScoring:
    """Scores points on this worker and its helpers. ``own`` gives (scoring, whether guarded)."""

    def __init__(self, own: Callable[[], tuple[Scoring, bool]], helpers: list[Helper]) -> None:
        self._own, self._helpers = own, helpers
        self._seconds_a_point: float | None = None

    def score(self, points: Points, counts: list[int], deadline: float, found: Findings) -> None:
        """See :class:`Scoring`."""
        if (self._seconds_a_point or 0.0) * len(points) < _WORTH_SHARING_SECONDS:
            # The first call is cut short, to learn the cost.
            known = self._seconds_a_point is not None
            self._score_here(points, counts, deadline if known else 0.0, found)
            return
        while len(found.scores) < len(points):
            team = 1 + len(self._helpers)
            each = math.ceil(_ROUND_SECONDS / (self._seconds_a_point or 1.0))
            self._round(points[len(found.scores) :][: team * each], found)
            if perf_counter() > deadline:
                break

    def _round(self, points: Points, found: Findings) -> None:
        own, *shares = np.array_split(points, min(1 + len(self._helpers), len(points)))
        pairs = list(zip(self._helpers, shares, strict=False))
        answers = [helper.submit("score", share, self._own()[1]) for helper, share in pairs]
        self._score_here(own, [len(own)], math.inf, found)
        for (helper, share), answer in zip(pairs, answers, strict=True):
            try:
                found.extend(answer.result())
            except WorkerLostError:
                self._helpers.remove(helper)
                self._score_here(share, [len(share)], math.inf, found)

    def _score_here(
        self, points: Points, counts: list[int], deadline: float, found: Findings
    ) -> None:
        began, more = perf_counter(), Findings()
        try:
            self._own()[0].score(points, counts, deadline, more)
        finally:
            found.extend(more)
        self._seconds_a_point = (perf_counter() - began) / len(more.scores)

    def close(self) -> None:
        """Hang up on the helpers."""
        for helper in self._helpers:
            helper.hang_up()
