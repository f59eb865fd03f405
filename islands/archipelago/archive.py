"""The archive: the one owner of what a run has found."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands import _pareto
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

    With several it has all that are feasible, or else the nearest miss. Ties go by the points, so
    the order in which evaluations come changes nothing.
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

    @property
    def has_several(self) -> bool:
        """Whether it is of several objectives, and has a feasible point."""
        return self.scores.shape[1] > 1 and bool(_pareto.is_valid(self.scores[:1])[0])

    def part(self, rows: NDArray[np.int64]) -> "Front":
        """Some of its evaluations."""
        return Front(self.evaluations[rows], self.scores.take(rows, axis=0))

    def chosen(self) -> Evaluations:
        """The one evaluation that stands for it. Of a trade-off, that is a balanced one."""
        return self.part(
            np.array([_pareto.balanced(self.scores) if self.has_several else 0])
        ).evaluations

    def _undominated(self) -> "Front":
        points = self.evaluations["point"]
        if self.scores.shape[1] > 1 and len(rows := _pareto.undominated(self.scores)):
            return self.part(_distinct(rows, self.scores[:, 0].take(rows), points))
        worst = self.scores.max(axis=1)
        is_nan, tied = np.isnan(worst), np.arange(len(worst))
        for column in itertools.chain([np.where(is_nan, np.inf, worst), is_nan], points.T):
            tied = tied[column[tied] == column[tied].min()]
            if len(tied) == 1:
                break
        return self.part(tied[:1])


def _distinct(
    rows: NDArray[np.int64], firsts: NDArray[np.float64], points: NDArray[np.float64]
) -> NDArray[np.int64]:
    """``rows``, whose ``firsts`` ascend, with ties in the order of their points and each once."""
    is_tie = firsts[:-1] == firsts[1:]
    tied = np.flatnonzero(np.append(is_tie, False) | np.append(False, is_tie))
    if not len(tied):
        return rows
    rows, numbers = rows.copy(), np.nan_to_num(points[rows[tied]])
    order = np.lexsort((*numbers.T, firsts[tied]))
    rows[tied], numbers = rows[tied][order], numbers[order]
    return np.delete(rows, tied[1:][(numbers[1:] == numbers[:-1]).all(axis=1)])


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
    # With several objectives: the front of what the islands have found since they last shared it,
    # and whether the whole front has been too large to keep. The leader's score is then progress.
    news: Front | None = None
    is_thinned: bool = False

    @classmethod
    def empty(cls, dim: int) -> "Archive":
        """That of a run before its first evaluation."""
        nobody = Leader(math.nan, np.full(dim, np.nan))
        return cls(nobody, nobody)

    def copy(self) -> "Archive":
        """One that does not change with this."""
        return Archive(self.settled, self.leader, self.front, self.news, self.is_thinned)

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
        """One number that falls as the run gets on: the best score, or see ``volumes.py``."""
        front_score = (
            self.front.scores.item() if self.front and self.front.scores.size == 1 else math.nan
        )
        return float(np.fmin(self.leader.score, front_score))

    def best(self, prefers_whole: bool) -> Evaluations | Leader:
        """The best point, as an evaluation if only the front has it, or if that is preferred."""
        if self.front is None:
            return self.leader
        if self.front.scores.size > 1:
            return self.front.chosen()
        score, rival = self.front.scores.item(0), self.leader.score
        is_tie = score == rival or (math.isnan(score) and math.isnan(rival))
        has_leader = not math.isnan(self.leader.point[0])
        is_ahead = (prefers_whole or not has_leader) if is_tie else score == self.progress
        return self.front.evaluations if is_ahead else self.leader
