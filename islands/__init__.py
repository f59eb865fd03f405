"""An island-model global optimizer. Start with :func:`minimize`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from islands import problems
    from islands._checks import SettingError
    from islands._session import session
    from islands.api import minimize
    from islands.archipelago.migration import Migration
    from islands.asktell import Optimizer
    from islands.kernels.cuda.mapping import Cuda
    from islands.methods import (
        BFGS,
        CMAES,
        HMEC,
        LSHADE,
        MEC,
        PSO,
        Auto,
        Coordinate,
        IslandState,
        Stepwise,
    )
    from islands.problems.forms import CudaObjective, PerWorker
    from islands.reporting.tracking import Tracking
    from islands.runtime.team import Elastic
    from islands.starts import multistart

__version__ = "0.1.0"
__all__ = [
    "BFGS",
    "CMAES",
    "HMEC",
    "LSHADE",
    "MEC",
    "PSO",
    "Auto",
    "Coordinate",
    "Cuda",
    "CudaObjective",
    "Elastic",
    "IslandState",
    "Migration",
    "Optimizer",
    "PerWorker",
    "SettingError",
    "Stepwise",
    "Tracking",
    "minimize",
    "multistart",
    "problems",
    "session",
]

# Names load on first use, so that helper processes do not pay for Numba and SciPy.
_HOMES = {
    "Cuda": "kernels.cuda.mapping",
    "CudaObjective": "problems.forms",
    "Elastic": "runtime.team",
    "Optimizer": "asktell",
    "PerWorker": "problems.forms",
    "Auto": "methods",
    "BFGS": "methods",
    "CMAES": "methods",
    "Coordinate": "methods",
    "HMEC": "methods",
    "LSHADE": "methods",
    "IslandState": "methods",
    "MEC": "methods",
    "PSO": "methods",
    "Stepwise": "methods",
    "multistart": "starts",
    "Migration": "archipelago.migration",
    "SettingError": "_checks",
    "Tracking": "reporting.tracking",
    "minimize": "api",
    "session": "_session",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'islands' has no attribute {name!r}")
    if name not in _HOMES:
        return importlib.import_module(f"islands.{name}")
    globals()[name] = getattr(importlib.import_module(f"islands.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
