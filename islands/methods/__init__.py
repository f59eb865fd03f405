"""Search methods. Each is one module, and one entry of :data:`METHODS`."""

import dataclasses
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from islands._checks import choice
from islands.methods.auto import Auto
from islands.methods.base import Cohort, Method
from islands.methods.bfgs import BFGS
from islands.methods.cmaes import CMAES
from islands.methods.coordinate import Coordinate
from islands.methods.gauss_newton import GaussNewton
from islands.methods.hmec import HMEC
from islands.methods.lshade import LSHADE
from islands.methods.mec import MEC
from islands.methods.mutation import Mutation
from islands.methods.pso import PSO
from islands.methods.quadratic import Quadratic
from islands.methods.retry import Retry
from islands.methods.sqp import SQP
from islands.methods.stepwise import IslandState, Stepwise
from islands.methods.surrogate import Surrogate
from islands.methods.trade_off import NSGA2, FrontFilling, Weighted

__all__ = [
    "ALL_METHODS",
    "BFGS",
    "CMAES",
    "HMEC",
    "LSHADE",
    "MEC",
    "METHODS",
    "NSGA2",
    "PSO",
    "SQP",
    "Auto",
    "Cohort",
    "Coordinate",
    "GaussNewton",
    "IslandState",
    "Method",
    "Mutation",
    "Quadratic",
    "Retry",
    "Stepwise",
    "Surrogate",
    "rebuilt",
    "resolve",
]

METHODS: dict[str, Callable[[], Method | Auto]] = {
    "auto": Auto,
    "pso": PSO,
    "fips": partial(PSO, informed="ranked"),
    "dspso": partial(PSO, neighbourhood="growing"),
    "charged": partial(PSO, charged=0.5, particle_restart=40, swarm_restart=100),
    "mec": MEC,
    "hmec": HMEC,
    "cmaes": CMAES,
    "lshade": LSHADE,
    "bfgs": BFGS,
    "coordinate": Coordinate,
    "quadratic": Quadratic,
    "retry": Retry,
    "surrogate": Surrogate,
    "sqp": SQP,
    "mutation": Mutation,
    "gauss_newton": GaussNewton,
}

#: Those for several objectives.
TRADE_OFF_METHODS: dict[str, Callable[[], Method | Auto]] = {
    "nsga2": NSGA2,
    "front": FrontFilling,
    "weighted": Weighted,
}
ALL_METHODS = METHODS | TRADE_OFF_METHODS


def resolve(method: object) -> Method | Auto:
    """The settings that a name stands for. Settings pass through."""
    if isinstance(method, Method | Auto):
        return method
    return _defaults(ALL_METHODS[choice("method", method, ALL_METHODS)])


@cache
def _defaults(make: Callable[[], Method | Auto]) -> Method | Auto:
    """Settings are frozen, so runs can share them."""
    return make()


def rebuilt(name: str, **settings: Any) -> Any:
    """A registered method from its name and the values of its fields."""
    defaults: Any = resolve(name)
    return dataclasses.replace(defaults, **settings)
