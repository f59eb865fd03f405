"""Going on from a checkpoint, once it is clear that it is this run's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from islands import methods
from islands._checks import SettingError
from islands._ranking import CLIFF
from islands.api.settings import Settings
from islands.archipelago.archive import Leader
from islands.archipelago.setup import Setup
from islands.archipelago.state import Snapshot
from islands.checkpoint import identity, rescaling
from islands.checkpoint.format import Checkpoint
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, Proposals, Status
from islands.methods.auto.portfolio import Kept
from islands.problems.objective import Objective

# Another machine, device or shape of batch may round differently by this share of a value.
_ROUNDING = {"float64": 1e-9, "float32": 1e-4}


def new_checkpoint(settings: Settings, setup: Setup) -> Checkpoint:
    """That of a run before its first evaluation."""
    start = Snapshot.at_start(setup.n_islands, setup.dim)
    return Checkpoint(_identity(settings, setup), start, _plans(setup))


def resumed_setup(settings: Settings, stored: Checkpoint, where: object) -> Setup:
    """The setup with the seed and the plans that the run began with. Another run is refused."""
    seed = stored.identity["seed"] if settings.is_seed_drawn else settings.setup.seed
    kept = [
        Kept(methods.rebuilt(**each["method"]), each["size"], each["width"])
        for each in stored.notes["chosen"]
    ]
    setup = settings.search.setup(settings.objective, seed, stored.notes, kept)
    given = _identity(settings, setup)
    rescaling.convert(stored, settings.objective, setup, given)
    identity.require_same(stored.identity, given, where)
    stored.notes |= _plans(setup)
    return setup


def _identity(settings: Settings, setup: Setup) -> dict[str, Any]:
    return identity.describe(settings.objective, setup, settings.keywords.identifying())


def _plans(setup: Setup) -> dict[str, Any]:
    """What a run decides at its start, and keeps whatever a later call or release would decide."""
    chosen = [
        {"method": {"name": s.method.name, **vars(s.method)}, "size": s.size, "width": s.width}
        for s in (setup.specs if setup.auto else ())
    ]
    plans = {"horizon": setup.horizon, "planned": setup.planned, "enumerates": setup.enumerates}
    return plans | {"chosen": chosen}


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

    def require_same(self, snapshot: Snapshot) -> None:
        """Raise a ``SettingError`` if the objective is not the one that ``snapshot`` knows."""
        best = self._stored_best(snapshot)
        if self._objective.is_built_in or self._objective.is_noisy or not math.isfinite(best.score):
            return
        worst, now = _worst(snapshot), self._score(best)
        # A value of zero shows no change of sign or scale, and one near zero may be all rounding
        # error. The worst individual then decides.
        is_unclear = now == 0 or not self._agree(now, best.score)
        if is_unclear and worst and abs(now - best.score) <= self._rounding * abs(worst.score):
            best, now = worst, self._score(worst)
        if self._agree(now, best.score):
            return
        again = self._score(best)
        if again == now or (math.isnan(again) and math.isnan(now)):
            self._refuse(best, now)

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
        done = self._evaluate(Proposals.unasked(point))
        if done is None:
            return stored.score
        self.calls += 1
        return scores.of(self._objective, done).item()

    def _agree(self, now: float, stored: float) -> bool:
        return math.isclose(now, stored, rel_tol=self._rounding)

    def _refuse(self, stored: Leader, now: float) -> None:
        objective = self._objective
        was, now = scores.to_values(objective, np.array([stored.score, now])).tolist()
        point = objective.listed(objective.decode(stored.point[None])[0])
        raise SettingError(
            f"the checkpoint in {self._where} is of another objective: at x = {point} it has the "
            f"value {was!r}, but the function now gives {now!r}. The function, its data or a "
            "constraint has changed; undo that, or name another folder"
        )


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
