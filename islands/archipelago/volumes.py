"""The progress of a run with several objectives, which is the growth of its hypervolume.

Unless the user gives the reference point, it follows the front. A season's gain is then measured
with the present one, and earlier fronts are kept as *milestones*, from which the history is drawn.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from islands import _pareto
from islands._pareto import Scores
from islands.archipelago.archive import Archive, Front

#: A larger front is thinned evenly, to nine tenths of this.
LARGEST_FRONT = 100_000
_MILESTONE_POINTS, _MILESTONE_GROWTH = 300, 1.12
# With more objectives a season's gain is measured on so many points, since it would take long.
_MOST_OBJECTIVES_IN_FULL, _MEASURED_POINTS = 3, 400


def _nothing() -> NDArray[np.float64]:
    return np.empty(0)


@dataclass(frozen=True)
class Volumes:
    """As of the last season's end, so they are the same in every run with these settings."""

    scores: Scores = field(default_factory=_nothing)  # of the front
    milestones: Scores = field(default_factory=_nothing)  # rows of (evaluations, *scores)
    volume: float = 0.0
    gained: float = 0.0  # in all seasons together

    @property
    def progress(self) -> float:
        """What stands for the best score; NaN until there is a feasible point."""
        return -self.gained if len(self.scores) else math.nan

    def after(self, news: Front | None, evaluations: int, reference: Scores | None) -> "Volumes":
        """At the end of a season, in which ``news`` were found."""
        if news is None or not news.has_several:
            return self
        before = self.scores.reshape(-1, news.scores.shape[1])
        scores = np.concatenate([before, news.scores])
        scores = scores.take(_pareto.undominated(scores, each_once=True), axis=0)
        most = _MEASURED_POINTS if scores.shape[1] > _MOST_OBJECTIVES_IN_FULL else LARGEST_FRONT
        scores = scores.take(_pareto.thinned(scores, most), axis=0)
        corner = _pareto.reference_for(scores) if reference is None else reference
        volume = _pareto.hypervolume(scores, corner, is_rough=True)
        was = (
            self.gained
            if reference is not None
            else _pareto.hypervolume(before, corner, is_rough=True)
        )
        milestones = self.milestones.reshape(-1, 1 + scores.shape[1])
        if not len(milestones) or evaluations >= _MILESTONE_GROWTH * milestones[-1, 0]:
            kept = scores[_pareto.thinned(scores, _MILESTONE_POINTS)]
            milestones = np.vstack([milestones, np.insert(kept, 0, evaluations, axis=1)])
        return Volumes(scores, milestones, volume, self.gained + max(volume - was, 0.0))

    def curve(self, evaluations: NDArray[np.int64], reference: Scores) -> NDArray[np.float64]:
        """The hypervolume after so many evaluations, from the milestones."""
        milestones = self.milestones.reshape(-1, 1 + len(reference))
        counts = np.unique(milestones[:, 0])
        volumes = [
            _pareto.hypervolume(milestones[milestones[:, 0] == count, 1:], reference, is_rough=True)
            for count in counts
        ]
        return np.maximum.accumulate([0.0, *volumes])[counts.searchsorted(evaluations, "right")]


def limit_front(archive: Archive) -> None:
    """Thin the archive's front, if it has grown too large."""
    if archive.front and len(archive.front.scores) > LARGEST_FRONT:
        kept = _pareto.thinned(archive.front.scores, LARGEST_FRONT * 9 // 10)
        archive.front, archive.is_thinned = archive.front.part(kept), True
