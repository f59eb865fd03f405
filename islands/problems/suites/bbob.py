"""COCO's noiseless BBOB functions, evaluated by ``coco-experiment``."""

import importlib
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, whole
from islands.problems.box import Box
from islands.problems.problem import Problem
from islands.problems.suites.composite import member

FUNCTIONS = range(1, 25)
DIMENSIONS = (2, 3, 5, 10, 20, 40)

# COCO's functions keep scratch memory of their own.
_one_at_a_time = threading.Lock()


def coco() -> Any:
    """The module ``cocoex``."""
    try:
        return importlib.import_module("cocoex")
    except ImportError:
        raise SettingError(
            "BBOB needs COCO; run pip install coco-experiment cocopp (the bbob extra)"
        ) from None


class _Bbob(Problem):
    def __init__(self, function: int, dim: int, instance: int) -> None:
        self._parameters = {"function": function, "instance": instance}
        self._bare = bare = coco().BareProblem("bbob", function, dim, instance)
        super().__init__(
            "bbob", Box.parse((-5, 5), dim), np.array(bare.best_parameter()), bare.best_value()
        )

    @property
    def parameters(self) -> dict[str, Any]:
        return self._parameters

    def compiled(self, dtype: np.dtype) -> None:
        return None

    def device_function(self) -> None:
        return None

    def _on_cpu(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        with _one_at_a_time:
            return np.array(self._bare(rows.astype(np.float64)) if len(rows) else [], np.float64)

    def __reduce__(self) -> Any:
        return _Bbob, (self._parameters["function"], self.dim, self._parameters["instance"])


def bbob(function: int, dim: int, instance: int = 1) -> Problem:
    """Function 1 to 24 of BBOB, in [-5, 5], on the CPU. ``dim`` is 2, 3, 5, 10, 20 or 40."""
    function = member("the function of bbob", function, FUNCTIONS)
    dim = member("the dimension of bbob", dim, DIMENSIONS)
    return _Bbob(function, dim, whole("instance", instance, 1, 100_000))
