"""A space of so few points that a run evaluates them all."""

import dataclasses
import math

from islands.archipelago.migration import Migration
from islands.archipelago.setup import IslandSpec, Setup
from islands.archipelago.stopping import Limits
from islands.methods import PSO
from islands.problems.objective import Objective

# A wholly discrete space of up to this many points is searched through, if the budget allows.
_MOST_ENUMERATED = 100_000


def is_enumerable(objective: Objective, setup: Setup) -> bool:
    """Whether the run is sure to have the budget for every point that there is."""
    limits = setup.limits
    may_end_early = limits.target is not None or limits.stall or limits.max_time
    if may_end_early or objective.size > _MOST_ENUMERATED or setup.islands_per_worker:
        return False
    iterations = math.inf if limits.max_iter is None else limits.max_iter + 1
    return objective.size <= min(
        limits.max_evals or math.inf, iterations * int(setup.sizes().sum())
    )


def in_one_batch(setup: Setup, points: int) -> Setup:
    """For a space of so few points."""
    return dataclasses.replace(
        setup,
        specs=(IslandSpec(PSO(), points, setup.specs[0].cuda),),
        n_islands=1,
        migration=Migration("none"),
        limits=Limits(max_iter=0),
        steering=None,
        asynchrony=None,
        season_length=setup.season_length if points == 1 else 1,
    )
