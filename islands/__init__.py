"""An island-model global optimizer. Start with :func:`minimize`."""

from typing import TYPE_CHECKING

from islands._lazy import lazy_names

if TYPE_CHECKING:
    from islands import problems
    from islands._checks import SettingError
    from islands._session import session
    from islands.api.front import minimize
    from islands.api.optimizer import Optimizer
    from islands.api.starts import multistart
    from islands.archipelago.migration import Migration
    from islands.checkpoint.table import read_evaluations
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
    "read_evaluations",
    "session",
]

__getattr__, __dir__ = lazy_names(
    globals(),
    {
        "_checks": "SettingError",
        "_session": "session",
        "api.front": "minimize",
        "api.optimizer": "Optimizer",
        "api.starts": "multistart",
        "archipelago.migration": "Migration",
        "checkpoint.table": "read_evaluations",
        "kernels.cuda.mapping": "Cuda",
        "methods": "Auto BFGS CMAES Coordinate HMEC IslandState LSHADE MEC PSO Stepwise",
        "problems.forms": "CudaObjective PerWorker",
        "reporting.tracking": "Tracking",
        "runtime.scheduling.elastic": "Elastic",
    },
)
