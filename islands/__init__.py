"""An island-model global optimizer. Start with :func:`minimize`."""

from typing import TYPE_CHECKING

from islands._lazy import lazy_names

if TYPE_CHECKING:
    from islands import problems
    from islands._checks import SettingError
    from islands._session import session
    from islands.analysis.analysis import analyze
    from islands.api.earlier.source import Earlier
    from islands.api.front import minimize
    from islands.api.optimizer import Optimizer
    from islands.api.scipy_method import scipy_method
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
        NSGA2,
        PSO,
        SQP,
        Auto,
        Coordinate,
        GaussNewton,
        IslandState,
        Mutation,
        Quadratic,
        Retry,
        Stepwise,
        Surrogate,
    )
    from islands.problems.current import current_evaluation
    from islands.problems.dimensions import Choice, Integer, Ordered, Real
    from islands.problems.forms import CudaObjective, PerWorker
    from islands.problems.program import Program
    from islands.reporting.tracking import Tracking
    from islands.runtime.scheduling.elastic import Elastic

__version__ = "0.1.0"
__all__ = [
    "BFGS",
    "CMAES",
    "HMEC",
    "LSHADE",
    "MEC",
    "NSGA2",
    "PSO",
    "SQP",
    "Auto",
    "Choice",
    "Coordinate",
    "Cuda",
    "CudaObjective",
    "Earlier",
    "Elastic",
    "GaussNewton",
    "Integer",
    "IslandState",
    "Migration",
    "Mutation",
    "Optimizer",
    "Ordered",
    "PerWorker",
    "Program",
    "Quadratic",
    "Real",
    "Retry",
    "SettingError",
    "Stepwise",
    "Surrogate",
    "Tracking",
    "analyze",
    "current_evaluation",
    "minimize",
    "multistart",
    "problems",
    "read_evaluations",
    "scipy_method",
    "session",
]

__getattr__, __dir__ = lazy_names(
    globals(),
    {
        "_checks": "SettingError",
        "_session": "session",
        "analysis.analysis": "analyze",
        "api.earlier.source": "Earlier",
        "api.front": "minimize",
        "api.optimizer": "Optimizer",
        "api.scipy_method": "scipy_method",
        "problems.dimensions": "Choice Integer Ordered Real",
        "problems.current": "current_evaluation",
        "problems.program": "Program",
        "api.starts": "multistart",
        "archipelago.migration": "Migration",
        "checkpoint.table": "read_evaluations",
        "kernels.cuda.mapping": "Cuda",
        "methods": "Auto BFGS CMAES Coordinate HMEC IslandState LSHADE MEC PSO Quadratic "
        "GaussNewton Mutation NSGA2 Retry SQP Stepwise Surrogate",
        "problems.forms": "CudaObjective PerWorker",
        "reporting.tracking": "Tracking",
        "runtime.scheduling.elastic": "Elastic",
    },
)
