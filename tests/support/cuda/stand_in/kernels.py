"""The calls that load and launch kernels."""
# ruff: noqa: N802

import ctypes
import os
import sys
from ctypes import c_char_p, c_int, c_uint, c_void_p
from dataclasses import dataclass

from tests.support.cuda.stand_in import binaries, cards, driver
from tests.support.cuda.stand_in.driver import (
    ILLEGAL_ADDRESS,
    INVALID_HANDLE,
    INVALID_VALUE,
    NOT_FOUND,
    Launch,
    current_card,
    current_device,
    entry,
    hand_out,
    handles,
    objects,
    put,
    stream_of,
    thread,
)
from tests.support.cuda.stand_in.memory import allocation_at

_MAX_THREADS, _STATIC_SHARED, _REGISTERS, _MAX_DYNAMIC_SHARED = 0, 1, 4, 8  # of a function


@dataclass
class Function:
    name: str
    source: str
    device: int
    registers: int
    static_shared: int
    dynamic_shared: int

    @property
    def most_threads(self):
        """A warp's registers come in units of 256, from one of four equal files."""
        of_warp = -(-self.registers * 32 // 256) * 256
        return min(1024, cards.REGISTERS // 4 // of_warp * 4 * 32)


@entry(c_void_p, c_void_p)
def cuModuleLoadData(out, image):
    functions = {}
    for name, (registers, shared) in binaries.resources(image).items():
        functions[name] = next(handles)
        objects[functions[name]] = Function(
            name, thread.source, current_device(), registers, shared, cards.DEFAULT_SHARED - shared
        )
    hand_out(out, functions)


@entry(c_void_p)
def cuModuleUnload(module):
    pass


@entry(c_void_p, c_void_p, c_char_p)
def cuModuleGetFunction(out, module, name):
    handle = objects[module].get(name.decode())
    return put(out, handle, c_void_p) if handle else NOT_FOUND


@entry(c_void_p, c_int, c_void_p)
def cuFuncGetAttribute(out, number, handle):
    function = objects[handle]
    attributes = {
        _MAX_THREADS: function.most_threads,
        _STATIC_SHARED: function.static_shared,
        _REGISTERS: function.registers,
        _MAX_DYNAMIC_SHARED: function.dynamic_shared,
    }
    put(out, attributes.get(number, 0))


@entry(c_void_p, c_int, c_int)
def cuFuncSetAttribute(handle, number, value):
    function = objects[handle]
    if (
        number != _MAX_DYNAMIC_SHARED
        or value + function.static_shared > current_card().shared_for_block
    ):
        return INVALID_VALUE
    function.dynamic_shared = value
    driver.log.shared_limits.append(value)


@entry(c_void_p, *[c_uint] * 7, c_void_p, c_void_p, c_void_p)
def cuLaunchKernel(handle, grid, gy, gz, block, by, bz, shared, stream_handle, given, extra):
    assert gy == gz == by == bz == 1, "the stand-in has grids and blocks of one dimension only"
    function, stream = objects[handle], stream_of(stream_handle)
    if not function.device == stream.device == current_device():
        return INVALID_HANDLE
    if not (grid and 0 < block <= function.most_threads and shared <= function.dynamic_shared):
        return INVALID_VALUE
    sanitizer = os.environ.get("STAND_IN_SANITIZER")
    if sanitizer and "namespace islands" in function.source:
        kernel = binaries.UnderSanitizer(function.source, function.name, sanitizer)
    else:
        kernel = binaries.OnFibers(function.source, function.name)
    arguments = []
    for number, (is_pointer, size) in enumerate(kernel.parameters):
        arguments.append(ctypes.string_at(c_void_p.from_address(given + 8 * number).value, size))
        address = is_pointer and int.from_bytes(arguments[-1], "little")
        if address and getattr(allocation_at(address), "device", None) != current_device():
            return ILLEGAL_ADDRESS
    card = cards.visible()[current_device()][0]
    driver.log.launches.append(
        Launch(function.name, grid, block, shared, card, stream_handle or 0, function.registers)
    )

    def run():
        try:
            kernel.run(grid, block, shared, arguments, allocation_at)
        except binaries.KernelError as error:
            driver.log.faults.append(f"{function.name}: {error}")
            print(driver.log.faults[-1], file=sys.stderr)

    stream.add(run)
