"""A compiled objective with its bounds and its known minimum."""

import functools
import importlib
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from islands.kernels.cuda.gpu import DeviceArray, Gpu, is_device_array
from islands.kernels.cuda.sources import DeviceFunction
from islands.problems.box import Box

if TYPE_CHECKING:
    from islands.kernels.tiles import CompiledObjective


@functools.cache
def _tiles() -> Any:
    """The module, once it is needed: Numba is slow to import, and so is a repeated import."""
    return importlib.import_module("islands.kernels.tiles")


class Problem(ABC):
    """A benchmark function. Call it on one point, or on an array of shape (points, dim).

    Points of float32 are evaluated in float32, and all others in float64. The values of a CuPy
    array are computed on its device, and stay there.

    Attributes:
        name: The function's name.
        f_opt: The lowest value, or None if the bounds exclude the point that has it.
        x_opt: That point, or None likewise.
    """

    def __init__(self, name: str, box: Box, x_opt: NDArray[np.float64], f_opt: float) -> None:
        inside = bool(((box.lower <= x_opt) & (x_opt <= box.upper)).all())
        self._on_gpus: dict[int, tuple[Gpu, DeviceFunction, DeviceArray]] = {}
        self.name = name
        self.box = box
        self.x_opt = x_opt if inside else None
        self.f_opt = f_opt if inside else None

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.box.dim

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The (low, high) pair of each variable."""
        return self.box.pairs()

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """What, beside its name and bounds, tells this problem from others."""

    @abstractmethod
    def compiled(self, dtype: np.dtype) -> "CompiledObjective | None":
        """The form that CPU kernels call, for points of ``dtype``."""

    @abstractmethod
    def device_function(self) -> DeviceFunction | None:
        """The form that CUDA kernels call."""

    def __call__(self, x: ArrayLike) -> Any:
        """A float for one point; an array of shape (points,) for many."""
        points: Any = x
        if is_device_array(x):
            with Gpu.holding(x) as gpu:
                points = gpu.array(x)
        else:
            points = np.asarray(x)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise ValueError(
                f"{self!r} takes shape ({self.dim},) or (points, {self.dim}), got {points.shape}"
            )
        if points.dtype.kind not in "biuf":
            raise ValueError(f"{self!r} takes real numbers, got {points.dtype}")
        dtype = np.dtype(np.float32 if points.dtype == np.float32 else np.float64)
        if is_device_array(points):
            return self._on_gpu(points, dtype).reshape(points.shape[:-1])
        values = self._on_cpu(np.require(points.reshape(-1, self.dim), dtype, ["C", "A", "W"]))
        return float(values[0]) if points.ndim == 1 else values

    def _on_cpu(self, rows: NDArray[Any]) -> NDArray[np.float64]:
        compiled = self.compiled(rows.dtype)
        assert compiled is not None
        return _tiles().evaluate_rows(compiled, rows)

    def _on_gpu(self, points: DeviceArray, dtype: np.dtype) -> DeviceArray:
        with Gpu.holding(points) as gpu:
            if gpu.number not in self._on_gpus:
                if (function := self.device_function()) is None:
                    raise ValueError(f"{self!r} runs on the CPU only; pass a NumPy array")
                self._on_gpus[gpu.number] = gpu, function, gpu.array(function.data)
                gpu.finish()  # later calls may be on other streams
            gpu, function, data = self._on_gpus[gpu.number]  # the first has the compiled kernels
            return gpu.evaluate(function, data, gpu.array(points, dtype).reshape(-1, self.dim))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_on_gpus": {}}

    def __repr__(self) -> str:
        numbered = {k: v for k, v in self.parameters.items() if isinstance(v, int)}
        return f"{self.name}({''.join(f'{k}={v}, ' for k, v in numbered.items())}dim={self.dim})"
