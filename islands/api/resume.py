"""Going on from a checkpoint, once it is clear that it is this run's."""

import dataclasses
from typing import Any

import numpy as np

from islands import methods
from islands.api.earlier import start as earlier
from islands.api.settings import Settings
from islands.archipelago.setup import Setup
from islands.archipelago.state import Snapshot
from islands.checkpoint import identity, rescaling
from islands.checkpoint.format import Checkpoint
from islands.methods.auto.portfolio import Kept


def new_checkpoint(settings: Settings, setup: Setup) -> Checkpoint:
    """That of a run before its first evaluation."""
    start = Snapshot.at_start(setup.n_islands, setup.dim)
    unchecked = {earlier.IS_TRUSTED: None} if settings.objective.earlier else {}
    return Checkpoint(_identity(settings, setup), start, _plans(setup) | unchecked)


def resumed_objective(settings: Settings, stored: Checkpoint) -> Settings:
    """With the coordinates, and the use of the earlier evaluations, that the run began with."""
    objective, space = settings.objective, stored.identity.get("space")
    if objective.space and space and objective.space.description() != space:
        objective = Settings.parse(settings.keywords, space).objective
    if objective.earlier and stored.identity.get("earlier") == objective.earlier.digest:
        guesses = np.array(stored.identity["x0"], objective.box.dtype).reshape(
            -1, objective.box.dim
        )
        own = objective.guesses[objective.earlier.starts :]
        if np.array_equal(guesses[len(guesses) - len(own) :], own):
            objective = dataclasses.replace(objective, guesses=guesses)
        if stored.notes.get(earlier.IS_TRUSTED) is False:
            objective = earlier.distrusting(objective)
    return dataclasses.replace(settings, objective=objective)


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
    identity.add_defaults(stored.identity, setup)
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
