"""A strict stand-in for the CuPy calls that the package makes. Kernels run through ``shim.hpp``.

It is a package called ``cupy`` so that Ray's workers can import it too. The device is described
by the JSON in ``CUPY_DOUBLE``, over the defaults in ``_DEVICE``.
"""

import hashlib
import json
import os
import re
import struct
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_DEVICE = {
    "count": 1,
    "driver": 12090,
    "nvrtc": True,
    "free": 2**30,
    "threads": 64,  # the most for any kernel, as if its registers allowed no more
    "shared": 99 * 1024,
    "multiprocessors": 4,
    "sanitizer": None,
    "builds": None,  # the folder of compiled modules
}
_DEFAULT_SHARED = 48 * 1024
_SHIM = Path(__file__).parents[2] / "shim.hpp"

launches = []  # (kernel, grid, block, shared bytes, device)
downloads = []  # bytes
_current = threading.local()


def _device():
    return {**_DEVICE, **json.loads(os.environ["CUPY_DOUBLE"])}


def _current_id():
    return getattr(_current, "id", 0)


class ndarray:  # noqa: N801
    """Memory that the host cannot read by accident."""

    def __init__(self, values):
        self._values, self.device = np.asarray(values), Device(_current_id())

    shape = property(lambda self: self._values.shape)
    ndim = property(lambda self: self._values.ndim)
    dtype = property(lambda self: self._values.dtype)
    __cuda_array_interface__ = property(lambda self: {"shape": self.shape})

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        return bool(self.get())

    def __getitem__(self, index):
        return ndarray(self._values[index])

    def get(self):
        downloads.append(self._values.nbytes)
        return self._values.copy()

    def reshape(self, *shape):
        return ndarray(self._values.reshape(*shape))

    # These three are for the tests' own objectives.
    def sum(self, axis):
        return ndarray(self._values.sum(axis))

    def __sub__(self, scalar):
        return ndarray(self._values - float(scalar))

    def __pow__(self, scalar):
        return ndarray(self._values ** int(scalar))


def empty(shape, dtype):
    values = np.empty(shape, dtype)
    values.view(np.uint8)[...] = 0x7B
    return ndarray(values)


def asarray(a, dtype=None, order=None):
    if not isinstance(a, ndarray):
        return ndarray(np.array(a, dtype, order=order or "K"))
    values = np.asarray(a._values, dtype, order=order)
    return a if values is a._values else ndarray(values)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status


class CompileException(Exception):  # noqa: N818
    pass


def _device_count():
    device = _device()
    if device["driver"] < 12000 or not device["count"]:
        raise CUDARuntimeError(35 if device["driver"] < 12000 else 100)
    return device["count"]


def _nvrtc_version():
    if not _device()["nvrtc"]:
        raise RuntimeError("CuPy failed to load libnvrtc.so.12")
    return 12, 9


class Device:
    def __init__(self, number):
        assert type(number) is int
        assert 0 <= number < _device()["count"]
        self.id = number

    def __enter__(self):
        self._before, _current.id = _current_id(), self.id

    def __exit__(self, *failure):
        _current.id = self._before

    @property
    def mem_info(self):
        return _device()["free"], 2**34

    @property
    def attributes(self):
        return {
            "MaxSharedMemoryPerBlock": _DEFAULT_SHARED,
            "MaxSharedMemoryPerBlockOptin": _device()["shared"],
            "MaxThreadsPerMultiProcessor": 1024,
            "MultiProcessorCount": _device()["multiprocessors"],
            "WarpSize": 32,
        }


cuda = SimpleNamespace(
    Device=Device,
    compiler=SimpleNamespace(CompileException=CompileException),
    nvrtc=SimpleNamespace(getVersion=_nvrtc_version),
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        driverGetVersion=lambda: _device()["driver"],
        getDeviceCount=_device_count,
    ),
)


class RawModule:
    def __init__(self, code, *, options):
        assert isinstance(options, tuple)
        self._code, self._kernels = code, {}

    def get_function(self, name):
        if name not in self._kernels:
            self._kernels[name] = RawKernel(_build(self._code), name)
        return self._kernels[name]


def _build(code):
    sanitizer = _device()["sanitizer"]
    offers = "".join(
        f'shim::offer("{name}", islands::{name}, count, words);'
        for name in re.findall(r'extern "C" __global__ void (\w+)', code)
    )
    source = f"{_SHIM.read_text()}\n{code}\nint main(int count, char** words) {{ {offers} }}"
    digest = hashlib.sha256(f"{sanitizer}{source}".encode()).hexdigest()[:20]
    program = Path(_device()["builds"], digest)
    if not program.exists():
        draft = f"{program}.{os.getpid()}.{threading.get_ident()}"
        flags = ["-std=c++17", "-ffp-contract=off", "-pthread", "-o", draft]
        flags += (
            [f"-fsanitize={sanitizer}", "-fno-sanitize-recover=all", "-g1"] if sanitizer else []
        )
        built = subprocess.run(
            ["g++", *flags, "-xc++", "-"], input=source, text=True, capture_output=True
        )
        if built.returncode:
            raise CompileException(built.stderr)
        os.replace(draft, program)
    # Sanitizers of older compilers fail at random under the wide address spaces of newer kernels.
    return ["setarch", "-R", program] if sanitizer else [program]


class RawKernel:
    def __init__(self, command, name):
        self._command, self._name = [*command, name], name
        described = subprocess.run(self._command, check=True, capture_output=True, text=True)
        self._parameters = [line.split() for line in described.stdout.splitlines()]
        assert self._parameters, f"the module has no kernel {name}"
        self.max_threads_per_block = _device()["threads"]
        self.max_dynamic_shared_size_bytes = _DEFAULT_SHARED

    def __call__(self, grid, block, args, *, shared_mem=0):
        assert all(type(each) is tuple for each in (grid, block, args))
        (blocks,), (threads,) = grid, block
        assert all(type(each) is int for each in (blocks, threads, shared_mem))
        assert 1 <= blocks < 2**31
        assert 1 <= threads <= self.max_threads_per_block
        assert (
            shared_mem
            <= self.max_dynamic_shared_size_bytes
            <= max(_DEFAULT_SHARED, _device()["shared"])
        )
        given, outputs = [], []
        for number, (value, (role, dtype)) in enumerate(zip(args, self._parameters, strict=True)):
            where = f"argument {number} of {self._name}"
            assert isinstance(value, np.generic if role == "scalar" else ndarray), where
            assert value.dtype == dtype, f"{where} is {value.dtype}, not {dtype}"
            if role != "scalar":
                assert value.device.id == _current_id(), f"{where} is on another device"
                value = value._values
                assert value.flags.c_contiguous, f"{where} is not contiguous"
            given += [struct.pack("q", value.nbytes), value.tobytes()]
            outputs += [value] * (role == "output")
        launches.append((self._name, blocks, threads, shared_mem, _current_id()))
        words = [*self._command, str(blocks), str(threads), str(shared_mem)]
        env = {**os.environ, "TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}
        done = subprocess.run(
            words, input=b"".join(given), capture_output=True, timeout=120, env=env
        )
        if done.returncode or done.stderr:
            raise RuntimeError(f"{self._name} failed: {done.stderr.decode()[:3000]}")
        at = 0
        for array in outputs:
            array[...] = np.frombuffer(done.stdout, array.dtype, array.size, at).reshape(
                array.shape
            )
            at += array.nbytes
