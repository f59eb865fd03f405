"""Search methods. Each is one module, and one entry of :data:`METHODS`."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

from islands._checks import choice
from islands.methods.base import Cohort, Method
from islands.methods.hmec import HMEC
from islands.methods.mec import MEC
from islands.methods.pso import PSO
from islands.methods.stepwise import IslandState, Stepwise

__all__ = [
    "HMEC",
    "MEC",
    "METHODS",
    "PSO",
    "Cohort",
    "IslandState",
    "Method",
    "Stepwise",
    "rebuilt",
    "resolve",
]

METHODS: dict[str, Callable[[], Method]] = {
    "pso": PSO,
    "fips": partial(PSO, informed="ranked"),
    "dspso": partial(PSO, neighbourhood="growing"),
    "charged": partial(PSO, charged=0.5, particle_restart=40, swarm_restart=100),
    "mec": MEC,
    "hmec": HMEC,
}


def resolve(method: object) -> Method:
    """The settings that a name stands for. Settings pass through."""
    return method if isinstance(method, Method) else METHODS[choice("method", method, METHODS)]()


def rebuilt(name: str, **settings: Any) -> Method:
    """A registered method from its name and the values of its fields."""
    defaults: Any = resolve(name)
    method: Method = dataclasses.replace(defaults, **settings)
    return method
