"""The stand-in's entry points and log, and the calls for devices and streams, by their C names."""
# ruff: noqa: N802

import ctypes
import functools
import itertools
import os
import sys
import threading
import traceback
from ctypes import c_float, c_int, c_uint, c_void_p
from dataclasses import dataclass, field
from typing import NamedTuple

from cuda.bindings import cydriver, cyruntime
from cuda.bindings.driver import CUresult

from tests.support.cuda.stand_in import cards
from tests.support.cuda.stand_in.streams import Event, Stream

INVALID_VALUE, OUT_OF_MEMORY, INSUFFICIENT_DRIVER, NO_DEVICE, INVALID_DEVICE = 1, 2, 35, 100, 101
INVALID_HANDLE, NOT_FOUND, NOT_READY, ILLEGAL_ADDRESS, LAUNCH_FAILED = 400, 500, 600, 700, 719
_ERROR_NAMES = {int(each): ctypes.create_string_buffer(each.name.encode()) for each in CUresult}


class Launch(NamedTuple):
    kernel: str
    grid: int
    block: int
    shared: int
    card: int  # its place in the machine, whatever CUDA_VISIBLE_DEVICES says
    stream: int  # 0 is the null stream
    registers: int


class Copy(NamedTuple):
    direction: str  # "up" to a card, "down" from it, or "across"
    size: int
    stream: int
    blocks: bool


@dataclass
class Log:
    """What has been asked of the driver."""

    launches: list = field(default_factory=list)
    copies: list = field(default_factory=list)
    waits: int = 0  # the times that the host has had to wait for a card
    shared_limits: list = field(default_factory=list)  # as set on any function
    faults: list = field(default_factory=list)


log = Log()
_lock = threading.RLock()
thread = threading.local()
_entry_points = {}
all_streams = {}  # by handle; a device's null stream is under ("null", device)
objects = {}  # events, modules and functions
handles = itertools.count(16)


def entry(*types):
    def register(function):
        def call(*arguments, is_finalizing=sys.is_finalizing):
            if is_finalizing():
                return 0
            with _lock:
                try:
                    return function(*arguments) or 0
                except Exception:
                    log.faults.append(traceback.format_exc())
                    print(log.faults[-1], file=sys.stderr)
                    return LAUNCH_FAILED

        _entry_points[function.__name__] = ctypes.CFUNCTYPE(c_int, *types)(call)
        return function

    return register


def replace_entry_points():
    # The default reductions are compiled into CuPy, with a runtime of their own.
    os.environ["CUPY_ACCELERATORS"] = ""
    name_of = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[c_void_p] * 3)(
        ("PyCapsule_New", ctypes.pythonapi)
    )
    for name, callback in _entry_points.items():
        exported = (cyruntime if name.startswith("cuda") else cydriver).__pyx_capi__
        exported[name] = capsule(ctypes.cast(callback, c_void_p), name_of(exported[name]), None)
        # CuPy frees memory while the interpreter shuts down, so these must never be freed.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(callback))


def follow_sources(compiler):
    """A driver is given only the cubin, so the source is noted on its way to NVRTC."""
    compile_and_load = compiler._compile_module_with_cache

    @functools.wraps(compile_and_load)
    def noting(source, *args, **kwargs):
        thread.source = source
        return compile_and_load(source, *args, **kwargs)

    compiler._compile_module_with_cache = noting


def put(address, value, kind=c_int):
    kind.from_address(address).value = value


def hand_out(address, thing, table=objects):
    table[handle := next(handles)] = thing
    put(address, handle, c_void_p)


def current_device():
    return getattr(thread, "device", 0)


def current_card():
    return cards.visible()[current_device()][1]


def _version():
    return int(os.environ.get("STAND_IN_DRIVER", 12090)) if "STAND_IN_CARDS" in os.environ else 0


def failure_to_start():
    if _version() < 12000:
        return INSUFFICIENT_DRIVER
    return int(os.environ.get("STAND_IN_ERROR", 0 if cards.visible() else NO_DEVICE))


# Devices


@entry(c_void_p)
def cudaDriverGetVersion(out):
    put(out, _version())


@entry(c_void_p)
def cudaRuntimeGetVersion(out):
    put(out, 12090)


@entry()
def cudaGetLastError():
    pass


@entry(c_int, c_void_p)
def cuGetErrorName(status, out):
    put(out, ctypes.addressof(_ERROR_NAMES[status]), c_void_p)


@entry(c_int, c_void_p)
def cuGetErrorString(status, out):
    put(out, ctypes.addressof(_ERROR_NAMES[status]), c_void_p)


@entry(c_void_p)
def cudaGetDeviceCount(out):
    return failure_to_start() or put(out, len(cards.visible()))


@entry(c_void_p)
def cudaGetDevice(out):
    put(
        out, current_device()
    )  # it never fails, since CuPy's arrays and streams outlive a test's cards


@entry(c_int)
def cudaSetDevice(device):
    if device and not 0 <= device < len(cards.visible()):
        return INVALID_DEVICE
    thread.device = device


@entry(c_void_p)
def cuCtxGetCurrent(out):
    put(out, 1 + current_device(), c_void_p)


@entry(c_void_p, c_int, c_int)
def cudaDeviceGetAttribute(out, number, device):
    return failure_to_start() or put(out, cards.visible()[device][1].attribute(number))


@entry(c_void_p, c_int)
def cudaGetDeviceProperties(out, device):
    """Only the name, which comes first in the structure."""
    card = cards.visible()[device][1]
    name = next(name for name, each in cards.CARDS.items() if each is card)
    ctypes.memmove(out, f"stand-in for {name}".encode().ljust(256, b"\0"), 256)


@entry(c_void_p, c_int, c_int)
def cudaDeviceCanAccessPeer(out, device, peer):
    put(out, 0)


# Streams and events


def stream_of(handle):
    """The stream, once it has been made to wait for those that it takes turns with."""
    null = all_streams.setdefault(("null", current_device()), Stream(current_device()))
    stream = all_streams[handle] if (handle or 0) > 1 else null
    if stream is null:
        for other in list(all_streams.values()):
            if other.device == null.device and other is not null and not other.is_independent:
                null.follow(other, other.added)
    elif not stream.is_independent:
        stream.follow(null, null.added)
    return stream


def wait_for(stream, count=None):
    log.waits += stream.done < (stream.added if count is None else count)
    stream.finish(count)
    return LAUNCH_FAILED if log.faults else 0  # as on a card, a fault does not go away


@entry(c_void_p, c_uint, c_int)
def cudaStreamCreateWithPriority(out, flags, priority):
    hand_out(out, Stream(current_device(), bool(flags)), all_streams)


@entry(c_void_p)
def cudaStreamQuery(handle):
    stream_of(handle).finish()  # or a caller who polls would wait for ever


@entry(c_void_p)
def cudaStreamDestroy(handle):
    all_streams.pop(handle).finish()


@entry(c_void_p)
def cudaStreamSynchronize(handle):
    return wait_for(stream_of(handle))


@entry()
def cudaDeviceSynchronize():
    for stream in list(all_streams.values()):
        if stream.device == current_device():
            wait_for(stream)


@entry(c_void_p, c_void_p)
def cudaStreamIsCapturing(handle, out):
    put(out, 0)


@entry(c_void_p, c_void_p, c_uint)
def cudaStreamWaitEvent(handle, event, flags):
    stream_of(handle).follow(objects[event].stream, objects[event].count)


@entry(c_void_p, c_uint)
def cudaEventCreateWithFlags(out, flags):
    hand_out(out, Event())


@entry(c_void_p)
def cudaEventDestroy(event):
    del objects[event]


@entry(c_void_p, c_void_p)
def cudaEventRecord(event, handle):
    objects[event].record(stream_of(handle))


@entry(c_void_p)
def cudaEventQuery(event):
    return 0 if objects[event].has_happened else NOT_READY


@entry(c_void_p)
def cudaEventSynchronize(event):
    return wait_for(objects[event].stream, objects[event].count)


@entry(c_void_p, c_void_p, c_void_p)
def cudaEventElapsedTime(out, first, last):
    if not (objects[first].has_happened and objects[last].has_happened):
        return NOT_READY
    put(out, 1e3 * (objects[last].time - objects[first].time), c_float)
