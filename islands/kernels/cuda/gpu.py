"""One CUDA device. Every CuPy call that the package makes is in this file."""

import importlib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from islands._checks import SettingError
from islands.kernels.cuda import sources

# A CuPy array.
DeviceArray = Any

_INSTALL = "pip install 'cupy-cuda12x[ctk]' (with a CUDA 13 driver: 'cupy-cuda13x[ctk]')"
_INSUFFICIENT_DRIVER = 35  # cudaErrorInsufficientDriver
_EVALUATION_THREADS = 128


def _cupy() -> Any:
    return importlib.import_module("cupy")


def obstacle() -> str | None:
    """Why this process cannot use a GPU, and the mend; None if it can."""
    try:
        runtime = _cupy().cuda.runtime
    except ImportError as error:
        state = "is not installed" if error.name == "cupy" else "does not load"
        return f"CuPy {state}; run {_INSTALL}"
    try:
        if runtime.driverGetVersion() == 0:
            return f"there is no NVIDIA driver; install one, then if need be run {_INSTALL}"
        if runtime.getDeviceCount() > 0:
            return _compiler_obstacle()
    except runtime.CUDARuntimeError as error:
        if error.status == _INSUFFICIENT_DRIVER:
            return f"the NVIDIA driver is too old for this CuPy; update it, or run {_INSTALL}"
    return "the NVIDIA driver sees no card; check nvidia-smi and CUDA_VISIBLE_DEVICES"


def _compiler_obstacle() -> str | None:
    try:
        _cupy().cuda.nvrtc.getVersion()
    except (ImportError, OSError, RuntimeError):
        return f"CuPy cannot load NVRTC, the CUDA compiler; run {_INSTALL}"
    return None


def count() -> int:
    """The GPUs that this process can use."""
    return 0 if obstacle() else int(_cupy().cuda.runtime.getDeviceCount())


def is_device_array(value: object) -> bool:
    """Whether ``value`` lies on a GPU. This does not import CuPy."""
    return hasattr(value, "__cuda_array_interface__")


@dataclass(frozen=True)
class DeviceLimits:
    """What a device offers."""

    shared_bytes: int  # for one block, when it opts in
    resident_threads: int  # on all multiprocessors together
    warp: int


class Gpu:
    """A context in which a device is the current one. Use every method inside it."""

    def __init__(self, number: int = 0) -> None:
        if problem := obstacle():
            raise SettingError(f"device 'cuda' cannot be used: {problem}")
        self._cupy, self.number = _cupy(), number
        self._entered: list[Any] = []
        self._modules: dict[str, Any] = {}

    @classmethod
    def holding(cls, array: DeviceArray) -> "Gpu":
        """The device that ``array`` lies on."""
        return cls(_cupy().asarray(array).device.id)

    def __enter__(self) -> "Gpu":
        self._entered.append(self._cupy.cuda.Device(self.number))
        self._entered[-1].__enter__()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._entered.pop().__exit__(*failure)

    def limits(self) -> DeviceLimits:
        """The device's limits."""
        has = self._cupy.cuda.Device(self.number).attributes
        return DeviceLimits(
            shared_bytes=max(has["MaxSharedMemoryPerBlockOptin"], has["MaxSharedMemoryPerBlock"]),
            resident_threads=has["MultiProcessorCount"] * has["MaxThreadsPerMultiProcessor"],
            warp=has["WarpSize"],
        )

    def require_memory(self, needed: int, what: str) -> None:
        """Refuse to go on without ``needed`` free bytes, counting those that CuPy has pooled."""
        free = self._cupy.cuda.Device(self.number).mem_info[0]
        free += self._cupy.get_default_memory_pool().free_bytes()
        if needed > free:
            raise SettingError(
                f"{what} need {needed:,} bytes on GPU {self.number}, but {free:,} are free"
            )

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        """An uninitialised array."""
        return self._cupy.empty(shape, dtype)

    def array(self, values: Any, dtype: DTypeLike | None = None) -> DeviceArray:
        """A host or device array as a C-contiguous device array, copied only if need be."""
        return self._cupy.asarray(values, dtype=dtype, order="C")

    @staticmethod
    def download(array: DeviceArray) -> NDArray[Any]:
        """A copy on the host. It waits for the kernels that write the array."""
        copy: NDArray[Any] = array.get()
        return copy

    def kernel(self, source: str, name: str) -> Any:
        """A compiled kernel. It is called as ``kernel(grid, block, args, shared_mem=...)``."""
        if source not in self._modules:
            self._modules[source] = self._cupy.RawModule(code=source, options=sources.OPTIONS)
        try:
            return self._modules[source].get_function(name)
        except self._cupy.cuda.compiler.CompileException as error:
            raise SettingError(f"the CUDA code does not compile: {_first_error(error)}") from error

    def evaluate(
        self, function: sources.DeviceFunction, data: DeviceArray, rows: DeviceArray
    ) -> DeviceArray:
        """The float64 values of ``function`` at the C-contiguous ``rows``."""
        size, dim = rows.shape
        kernel = self.kernel(sources.evaluation(rows.dtype, function), "evaluate_rows")
        threads = min(_EVALUATION_THREADS, kernel.max_threads_per_block)
        values = self.empty((size,), np.float64)
        if size:
            arguments = (rows, np.int64(size), np.int64(dim), data, values)
            kernel((-(-size // threads),), (threads,), arguments)
        return values


def _first_error(error: Exception) -> str:
    """The compiler's first error, with the line of source that it quotes."""
    lines = str(error).strip().splitlines() or [""]
    first = next((n for n, line in enumerate(lines) if re.search(r"\berror\b", line)), 0)
    return " | ".join(line.strip() for line in lines[first : first + 2] if line.strip())
