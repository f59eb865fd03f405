"""Finding out whether the objective is still the one that a checkpoint knows."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from islands._checks import SettingError
from islands._ranking import CLIFF
from islands.archipelago.archive import Front, Leader
from islands.archipelago.state import Snapshot
from islands.checkpoint import identity
from islands.evaluation import scores, screening
from islands.evaluation.evaluations import Evaluations, Proposals, Status
from islands.methods.resampling import Estimate, estimate_in
from islands.problems.objective import Objective

# Another machine, device or shape of batch may round differently by this share of a value.
_ROUNDING = {"float64": 1e-9, "float32": 1e-4}
# A noisy function is evaluated a few times, and more if those are so many standard errors off.
_FIRST_SAMPLES, _SUSPECT_AT = 2, 2.5
_ALL_SAMPLES, _REFUSED_AT = 12, 6.0


class ObjectiveCheck:
    """Evaluates the stored best point again. A name cannot show that a function has changed.

    A function whose two new values differ from each other is noisy, and passes.
    """

    def __init__(
        self,
        objective: Objective,
        evaluate: Callable[[Proposals], Evaluations | None],
        where: object,
    ) -> None:
        self._objective = objective
        self._evaluate = evaluate
        self._where = where
        self._rounding = _ROUNDING[objective.box.dtype.name]
        self.calls = 0
        self._latest: Evaluations | None = None

    def require_same(self, snapshot: Snapshot) -> None:
        """Raise a ``SettingError`` if the objective is not the one that ``snapshot`` knows."""
        if self._objective.has_several:
            self._require_same_values(snapshot.loop.archive.front)
            return
        best = self._stored_best(snapshot)
        if self._objective.is_built_in or not math.isfinite(best.score):
            return
        if self._objective.is_noisy:
            self._require_same_mean(snapshot, best)
            return
        worst, now = _worst(snapshot), self._score(best)
        if self._agree(now, best.score):
            self._require_same_limits(snapshot, best)
        # A value of zero shows no change of sign or scale, and one near zero may be all rounding
        # error. The worst individual then decides.
        is_unclear = now == 0 or not self._agree(now, best.score)
        if is_unclear and worst and abs(now - best.score) <= self._rounding * abs(worst.score):
            best, now = worst, self._score(worst)
        if self._agree(now, best.score):
            return
        again = self._score(best)
        if again == now or (math.isnan(again) and math.isnan(now)):
            old, new = scores.to_values(self._objective, np.array([best.score, now])).tolist()
            self._refuse(best, f"it has the value {old!r}, but the function now gives {new!r}")

    def _require_same_values(self, front: Front | None) -> None:
        """At the front's balanced point."""
        if not (front and front.has_several):
            return
        objective, was = self._objective, front.chosen()
        stored = Leader(math.nan, objective.coordinates(was["point"])[0])
        self._score(stored)
        floors = self._rounding * np.ptp(front.scores, axis=0)
        if (now := self._latest) and (
            text := screening.differences(objective, was, now, self._rounding, floors)
        ):
            self._score(stored)
            if not screening.differences(objective, now, self._latest or now, self._rounding):
                self._refuse(stored, text)

    def _require_same_limits(self, snapshot: Snapshot, best: Leader) -> None:
        """A limit within the simulator may have moved, and left the best value as it was."""
        front, now = snapshot.loop.archive.front, self._latest
        if not (front and now and np.array_equal(front.evaluations["point"], now["point"])):
            return
        arguments = self._objective, front.evaluations, now, self._rounding
        if difference := screening.differences(*arguments, floor=math.inf):
            self._score(best)
            if not screening.differences(self._objective, now, self._latest or now, self._rounding):
                self._refuse(best, difference)

    def _require_same_mean(self, snapshot: Snapshot, best: Leader) -> None:
        states = [island.state for island in snapshot.islands if island.state is not None]
        was = next((e for e in map(estimate_in, states) if e.bound == best.score), None)
        if was is None or not abs(was.mean) < CLIFF:
            return
        new = [self._score(best) for _ in range(_FIRST_SAMPLES)]
        if _standard_errors_off(was, new, was.deviation) <= _SUSPECT_AT:
            return
        new += [self._score(best) for _ in range(_ALL_SAMPLES - _FIRST_SAMPLES)]
        now = Estimate.of(np.array(new))
        if not _standard_errors_off(was, new, max(was.deviation, now.deviation)) <= _REFUSED_AT:
            old, mean = scores.to_values(self._objective, np.array([was.mean, now.mean])).tolist()
            self._refuse(best, f"the mean was {old:.6g}, but the function now gives {mean:.6g}")

    def _stored_best(self, snapshot: Snapshot) -> Leader:
        """The islands' best, which is stored to the bit; before they have one, the journal's."""
        leader, front = snapshot.loop.archive.leader, snapshot.loop.archive.front
        if math.isfinite(leader.score) or not front or front.evaluations["status"][0] != Status.OK:
            return leader
        points = self._objective.coordinates(front.evaluations["point"])
        return Leader(front.scores.item(0), points[0])

    def _score(self, stored: Leader) -> float:
        """Without workers the run is over, and the stored score stands."""
        point = stored.point[None].astype(self._objective.box.dtype)
        self._latest = done = self._evaluate(Proposals.unasked(point))
        if done is None:
            return stored.score
        self.calls += 1
        return scores.of(self._objective, done).item(0)

    def _agree(self, now: float, stored: float) -> bool:
        return math.isclose(now, stored, rel_tol=self._rounding)

    def _refuse(self, stored: Leader, difference: str) -> NoReturn:
        point = self._objective.listed(self._objective.decode(stored.point[None])[0])
        raise SettingError(
            f"the checkpoint in {self._where} is of another objective: at x = {point} "
            f"{difference}. The function, its data or a constraint has changed. Undo that, or "
            f"{identity.way_on(self._where)}"
        )


def _standard_errors_off(was: Estimate, new: list[float], deviation: float) -> float:
    """How far the mean of the ``new`` scores is from what it ``was``. Failures are left out."""
    good = [score for score in new if abs(score) < CLIFF]
    if not good:
        return math.inf
    error = deviation * math.sqrt(1 / len(good) + 1 / was.size) + 1e-9 * abs(was.mean)
    return abs(sum(good) / len(good) - was.mean) / max(error, 1e-300)


def _worst(snapshot: Snapshot) -> Leader | None:
    """The feasible individual whose value is furthest from zero."""
    worst = None
    for state in (island.state for island in snapshot.islands if island.state is not None):
        values = state["best_value"][0]
        sizes = np.where(np.abs(values) < CLIFF, np.abs(values), 0.0)
        slot = sizes.argmax()
        if sizes[slot] > (abs(worst.score) if worst else 0):
            worst = Leader(float(values[slot]), state["best_position"][0, slot])
    return worst
