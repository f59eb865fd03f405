"""Objectives that are more than a function to call."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from islands._checks import SettingError, shown
from islands.kernels.cuda.sources import DeviceFunction, of_user
from islands.problems.calls import as_failure


class PerWorker:
    """An objective that each worker builds for itself, with ``factory(*args, **kwargs)``.

    It is for one that cannot be pickled, such as one that holds a connection, or that is costly to
    set up. The factory is called before a worker's first evaluation. If what it returns has a
    ``close`` method, that is called when the run ends.
    """

    def __init__(
        self, factory: Callable[..., Callable[..., Any]], *args: Any, **kwargs: Any
    ) -> None:
        if not callable(factory):
            raise SettingError(f"PerWorker needs a callable factory, got {shown(factory)}")
        self.factory, self.args, self.kwargs = factory, args, kwargs
        self.__name__ = getattr(factory, "__name__", type(factory).__name__)

    def build(self) -> Callable[..., Any]:
        """Call the factory."""
        try:
            fun = self.factory(*self.args, **self.kwargs)
        except SystemExit as error:
            raise as_failure(error) from error
        if not callable(fun):
            raise SettingError(f"the factory must return the objective, but returned {shown(fun)}")
        return fun


class CudaObjective:
    """An objective in CUDA C++, which is fused into the GPU's season.

    ``source`` defines ``__device__ real name(Point x, int dim, const double* data)``, where
    ``real`` is the run's dtype and ``x[d]`` is a coordinate. The functions and constants of
    ``<math.h>``, ``<cmath>`` and ``<float.h>`` are there, whether or not it includes them.

    Args:
        source: The code. A compile error names its line as ``objective.cu(line)``.
        name: The function's name.
        data: Numbers that the function reads through ``data``.
        cpu: The same function in Python, ``cpu(x)``, for islands that are not on a GPU.
    """

    def __init__(
        self,
        source: str,
        name: str = "objective",
        data: ArrayLike = (),
        cpu: Callable[..., Any] | None = None,
    ) -> None:
        if not (isinstance(source, str) and isinstance(name, str) and name.isidentifier()):
            raise SettingError("CudaObjective needs the source as text, and a function's name")
        if name not in source:
            raise SettingError(f"the CUDA source defines no {name!r}: {reprlib.repr(source)}")
        if cpu is not None and not callable(cpu):
            raise SettingError(f"cpu must be callable, got {shown(cpu)}")
        self.function = DeviceFunction(
            name, of_user(source, name), np.array(data, np.float64).ravel()
        )
        self.cpu, self.__name__ = cpu, name
