"""Going on from a checkpoint, once it is clear that it is this run's."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands._ranking import CLIFF
from islands.api.settings import Settings, parse_objective
from islands.archipelago.setup import Setup
from islands.archipelago.state import Snapshot, better
from islands.checkpoint import identity
from islands.checkpoint.format import Checkpoint
from islands.evaluation import scores
from islands.evaluation.outcomes import Task
from islands.evaluation.records import Record
from islands.problems.objective import Objective

# Another machine, device or shape of batch may round differently by this share of a value.
_ROUNDING = {"float64": 1e-9, "float32": 1e-4}


def new_checkpoint(objective: Objective, setup: Setup) -> Checkpoint:
    """That of a run before its first evaluation."""
    notes = {"horizon": setup.horizon, "planned": setup.planned, "enumerates": setup.enumerates}
    start = Snapshot.at_start(setup.n_islands, setup.dim)
    return Checkpoint(identity.describe(objective, setup), start, notes)


def objective_of(settings: Settings, stored: Checkpoint) -> Objective:
    """A run that began with format 1 goes on with the scales and the repairs that it had."""
    if settings.objective.is_adapted and not stored.identity.get("is_adapted"):
        return parse_objective(settings.keywords, adapts=False)
    return settings.objective


def resumed_setup(settings: Settings, stored: Checkpoint, where: object) -> Setup:
    """The setup with the seed and the plans that the run began with. Another run is refused."""
    seed = stored.identity["seed"] if settings.is_seed_drawn else settings.setup.seed
    setup = settings.search.setup(settings.objective, seed, stored.notes)
    identity.require_same(stored.identity, identity.describe(settings.objective, setup), where)
    return setup


class ObjectiveCheck:
    """Evaluates the stored best point again. A name cannot show that a function has changed.

    A function whose two new values differ from each other is noisy, and passes.
    """

    def __init__(
        self, objective: Objective, evaluate: Callable[[Task], Record | None], where: object
    ) -> None:
        self._objective = objective
        self._evaluate = evaluate
        self._where = where
        self._rounding = _ROUNDING[objective.box.dtype.name]
        self.calls = 0

    def require_same(self, snapshot: Snapshot) -> None:
        """Raise a ``SettingError`` if the objective is not the one that ``snapshot`` knows."""
        best = better(snapshot.loop.best, snapshot.loop.seen[None])
        if self._objective.is_built_in or self._objective.is_noisy or not math.isfinite(best[0]):
            return
        worst = _worst(snapshot)
        now = self._score(best)
        # A value of zero shows no change of sign or scale, and one near zero may be all rounding
        # error. The worst individual then decides.
        is_unclear = now == 0 or not self._agree(now, best[0])
        if (
            is_unclear
            and worst is not None
            and abs(now - best[0]) <= self._rounding * abs(worst[0])
        ):
            best, now = worst, self._score(worst)
        if self._agree(now, best[0]):
            return
        again = self._score(best)
        if again == now or (math.isnan(again) and math.isnan(now)):
            self._refuse(best, now)

    def _score(self, stored: NDArray[np.float64]) -> float:
        """Without workers the run is over, and the stored score stands."""
        record = self._evaluate(Task(-1, 0, 0, stored[None, 1:].astype(self._objective.box.dtype)))
        if record is None:
            return float(stored[0])
        self.calls += 1
        return float(scores.of(self._objective, [record.value], [record.violation])[0])

    def _agree(self, now: float, stored: float) -> bool:
        return math.isclose(now, stored, rel_tol=self._rounding)

    def _refuse(self, stored: NDArray[np.float64], now: float) -> None:
        objective = self._objective
        was, now = scores.to_values(objective, np.array([stored[0], now])).tolist()
        point = objective.listed(objective.decode(stored[None, 1:])[0])
        raise SettingError(
            f"the checkpoint in {self._where} is of another objective: at x = {point} it has the "
            f"value {was!r}, but the function now gives {now!r}. The function, its data or a "
            "constraint has changed; undo that, or name another folder"
        )


def _worst(snapshot: Snapshot) -> NDArray[np.float64] | None:
    """The feasible individual whose value is furthest from zero, as (score, *point)."""
    worst = None
    for state in (island.state for island in snapshot.islands if island.state is not None):
        values = state["best_value"][0]
        sizes = np.where(np.abs(values) < CLIFF, np.abs(values), 0.0)
        slot = sizes.argmax()
        if sizes[slot] > (0 if worst is None else abs(worst[0])):
            worst = np.concatenate([[values[slot]], state["best_position"][0, slot]])
    return worst
