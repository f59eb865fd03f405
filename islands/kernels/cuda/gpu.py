"""One CUDA device: its memory and its kernels."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from islands._checks import SettingError
from islands.kernels.cuda import cards, sources
from islands.kernels.cuda.occupancy import DeviceLimits, Needs
from islands.kernels.cuda.streams import Stream

# A CuPy array.
DeviceArray = Any

_EVALUATION_THREADS = 128
_DLPACK_CUDA = 2, 13  # kDLCUDA and kDLCUDAManaged
# Numbers of cudaDeviceAttr that not every CuPy has a name for.
_MAX_BLOCKS_PER_MULTIPROCESSOR, _RESERVED_SHARED_MEMORY_PER_BLOCK = 106, 111


def is_device_array(value: object) -> bool:
    """Whether ``value`` lies on a GPU. This does not import CuPy."""
    return _offers_dlpack(value) or hasattr(value, "__cuda_array_interface__")


def _offers_dlpack(value: Any) -> bool:
    where = getattr(value, "__dlpack_device__", None)
    return where is not None and where()[0] in _DLPACK_CUDA


def _as_cupy(cupy: Any, value: Any) -> Any:
    """DLPack orders our stream after another library's work. JAX's array interface does not."""
    is_foreign = not isinstance(value, cupy.ndarray) and _offers_dlpack(value)
    return cupy.from_dlpack(value) if is_foreign else value


class Gpu:
    """A context in which a device is the current one. Use every method inside it."""

    def __init__(self, number: int) -> None:
        self._cupy, self.number = cards.load_cupy(), number
        self._stream: Stream | None = None
        self._entered: list[contextlib.ExitStack] = []
        self._modules: dict[str, Any] = {}

    @classmethod
    def for_worker(cls, number: int) -> "Gpu":
        """A device that is known to work, with a stream of its own, so that workers overlap."""
        if problem := cards.obstacle(number):
            raise SettingError(f"device 'cuda' cannot be used: {problem}")
        with cls(number) as gpu:
            gpu.finish()  # the caller may still be computing the objective's arguments
            stream = gpu.new_stream()
        gpu._stream = stream
        return gpu

    @classmethod
    def holding(cls, array: DeviceArray) -> "Gpu":
        """The device that ``array`` lies on. Work goes to the caller's current stream."""
        cupy = cards.load_cupy()
        if _offers_dlpack(array):
            return cls(array.__dlpack_device__()[1])
        return cls(cupy.asarray(array).device.id)

    def __enter__(self) -> "Gpu":
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._cupy.cuda.Device(self.number))
            if self._stream:
                stack.enter_context(self._stream)
            self._entered.append(stack.pop_all())
        return self

    def __exit__(self, *failure: Any) -> None:
        self._entered.pop().close()

    def new_stream(self) -> Stream:
        """A stream whose work can overlap that of all others."""
        return Stream(self._cupy)

    def finish(self) -> None:
        """Wait for the current stream."""
        self._cupy.cuda.get_current_stream().synchronize()

    def limits(self) -> DeviceLimits:
        """The device's limits."""
        device = self._cupy.cuda.Device(self.number)
        has = device.attributes
        attribute = self._cupy.cuda.runtime.deviceGetAttribute
        return DeviceLimits(
            capability=divmod(int(device.compute_capability), 10),
            multiprocessors=has["MultiProcessorCount"],
            block_shared_bytes=max(
                has["MaxSharedMemoryPerBlockOptin"], has["MaxSharedMemoryPerBlock"]
            ),
            reserved_bytes=attribute(_RESERVED_SHARED_MEMORY_PER_BLOCK, self.number),
            threads=has["MaxThreadsPerMultiProcessor"],
            blocks=attribute(_MAX_BLOCKS_PER_MULTIPROCESSOR, self.number),
            registers=has["MaxRegistersPerMultiprocessor"],
            shared_bytes=has["MaxSharedMemoryPerMultiprocessor"],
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
        return self._cupy.asarray(_as_cupy(self._cupy, values), dtype=dtype, order="C")

    def for_function(self, given: Any) -> Any:
        """A batch, or a dict of columns, on the device. Columns of objects stay on the host."""
        if isinstance(given, dict):
            return {name: self.for_function(column) for name, column in given.items()}
        return given if given.dtype == object else self.array(given)

    def from_function(self, returned: Any) -> Any:
        """What a function returned, with each device array in it copied to the host."""
        if isinstance(returned, Mapping):
            return {name: self.from_function(each) for name, each in returned.items()}
        if isinstance(returned, tuple | list):
            parts = [self.from_function(each) for each in returned]
            return tuple(parts) if isinstance(returned, tuple) else parts
        return self.download(self.array(returned)) if is_device_array(returned) else returned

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

    @staticmethod
    def needs(kernel: Any) -> Needs:
        """What a kernel takes of a multiprocessor."""
        return Needs(kernel.num_regs, kernel.shared_size_bytes, kernel.max_threads_per_block)

    def allow_shared(self, kernel: Any, needed: int) -> None:
        """Let ``kernel`` have that much dynamic shared memory.

        CuPy gives all threads the same function for the same source. The limit is therefore only
        ever set to the card's most, so that no thread can lower it under another.
        """
        if kernel.max_dynamic_shared_size_bytes < needed:
            most = self.limits().block_shared_bytes - kernel.shared_size_bytes
            kernel.max_dynamic_shared_size_bytes = most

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
