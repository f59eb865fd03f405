"""Making a search asynchronous, or saying why it cannot be."""

import dataclasses

from islands._checks import SettingError
from islands.archipelago.setup import Asynchrony, IslandSpec, Setup

# An island's state has space for its widest batch. Past that, more islands fill the workers.
_WIDEST, _MOST_COORDINATES = 512, 2**16
_LEAST_BATCHES = 8  # of the widest kind, in the budget


def converted(setup: Setup, most_pending: int | None, adds_islands: bool) -> Setup:
    """``setup`` with islands whose batches follow the load."""
    _check(setup)
    specs = tuple(_following_load(spec, setup) for spec in setup.specs)
    return dataclasses.replace(
        setup, specs=specs, asynchrony=Asynchrony(most_pending, adds_islands)
    )


def _following_load(spec: IslandSpec, setup: Setup) -> IslandSpec:
    if not spec.method.takes_width:
        return spec
    widest = min(_WIDEST, _MOST_COORDINATES // setup.dim, spec.method.useful_width(setup.dim))
    widest = min(widest, setup.planned // _LEAST_BATCHES) if setup.planned else widest
    width = max(spec.method.least_width(spec.size, setup.dim), int(widest))
    return dataclasses.replace(spec, width=width, follows_load=True)


def _check(setup: Setup) -> None:
    for method in (spec.method for spec in setup.specs):
        if not method.runs_asynchronously:
            raise SettingError(
                f"method {method.name!r} needs every value of a batch, so it does not take "
                "asynchronous=True; 'auto', 'pso', 'cmaes' and 'lshade' are among those that do"
            )
    if setup.migration.kind == "move":
        raise SettingError(
            "migration 'move' needs both islands to be between batches, so it does not go with "
            "asynchronous=True; use 'replicate'"
        )
    if setup.uses_gpu:
        raise SettingError(
            "asynchronous=True evaluates a point at a time, so it needs device='cpu'"
        )
    if setup.islands_per_worker:
        raise SettingError(
            "asynchronous=True adds islands by itself as workers join; drop islands_per_worker"
        )
