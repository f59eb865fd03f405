"""The archive: the one owner of what a run has found."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands._ranking import first_ranked
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, Status
from islands.methods.base import SCORE, point_in
from islands.problems.objective import Objective


class Leader(NamedTuple):
    """The best point in the islands' summaries, as it was proposed. It is all NaN at first."""

    score: float
    point: NDArray[np.float64]

    def or_better(self, rivals: NDArray[np.float64]) -> "Leader":
        """This, unless one of ``rivals``, which are scored points or migrants, is lower."""
        rival = rivals[first_ranked(rivals[:, SCORE])]
        score = rival.item(SCORE)
        if score < self.score or math.isnan(self.score):
            point = point_in(rival, len(self.point))
            # While no score is a number, any point that has been evaluated stands in.
            if not (math.isnan(score) and math.isnan(point[0])):
                return Leader(score, point.copy())
        return self


class Front(NamedTuple):
    """Whole evaluations, none of which dominates another. With one objective there is one.

    Of equals, the lowest point is kept. So the order in which evaluations come changes nothing.
    """

    evaluations: Evaluations
    scores: NDArray[np.float64]  # (evaluation, objective)

    @classmethod
    def of(cls, objective: Objective, done: Evaluations | None) -> "Front | None":
        """That of ``done``; None if they are all repeats, which have no outputs."""
        if done and (is_repeat := done["status"] == Status.REPEATED).any():
            done = done[~is_repeat]
        return cls(done, scores.of(objective, done))._undominated() if done else None

    @staticmethod
    def join(*fronts: "Front | None") -> "Front | None":
        """The front of several."""
        present = [front for front in fronts if front is not None]
        if len(present) < 2:
            return next(iter(present), None)
        evaluations, ranked = zip(*present, strict=True)
        return Front(Evaluations.join(evaluations), np.concatenate(ranked))._undominated()

    def _undominated(self) -> "Front":
        is_nan = np.isnan(self.scores)
        ranked, kept = np.where(is_nan, np.inf, self.scores), []
        left = np.arange(len(ranked))
        while len(left):  # the first in the order of all objectives is dominated by none
            tied = left
            for column in itertools.chain(ranked.T, is_nan.T, self.evaluations["point"].T):
                tied = tied[column[tied] == column[tied].min()]
                if len(tied) == 1:
                    break
            kept.append(tied[0])
            left = left[(ranked[left] < ranked[tied[0]]).any(axis=1)]
        return Front(self.evaluations[np.array(kept)], self.scores[kept])


@dataclass(slots=True)
class Archive:
    """Cheap points are known only by the islands' summaries, and others as whole evaluations.

    ``leader`` and ``front`` may come from work that is then lost and done again. ``settled`` is the
    leader at the last season's end, which is the same in every run with these settings. Steering
    goes by that, and it decides between equal points.
    """

    settled: Leader
    leader: Leader
    front: Front | None = None

    @classmethod
    def empty(cls, dim: int) -> "Archive":
        """That of a run before its first evaluation."""
        nobody = Leader(math.nan, np.full(dim, np.nan))
        return cls(nobody, nobody)

    def copy(self) -> "Archive":
        """One that does not change with this."""
        return Archive(self.settled, self.leader, self.front)

    def add_leader(self, leader: Leader, is_settled: bool = False) -> None:
        """Take the best of a report. Of equal ones, the latest counts."""
        if is_settled:
            self.settled = leader
        if leader.score <= self.leader.score or math.isnan(self.leader.score):
            self.leader = leader

    def add(self, front: Front | None) -> None:
        """Take whole evaluations."""
        if front is not None:
            self.front = Front.join(self.front, front)

    @property
    def progress(self) -> float:
        """One number that falls as the run gets on: the best score."""
        front_score = self.front.scores.item(0) if self.front else math.nan
        return float(np.fmin(self.leader.score, front_score))

    def best(self, prefers_whole: bool) -> Evaluations | Leader:
        """The best point, as an evaluation if only the front has it, or if that is preferred."""
        if self.front is None:
            return self.leader
        score, rival = self.front.scores.item(0), self.leader.score
        is_tie = score == rival or (math.isnan(score) and math.isnan(rival))
        has_leader = not math.isnan(self.leader.point[0])
        is_ahead = (prefers_whole or not has_leader) if is_tie else score == self.progress
        return self.front.evaluations if is_ahead else self.leader
