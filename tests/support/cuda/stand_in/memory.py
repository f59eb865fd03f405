"""The calls that allocate and copy. A card's memory is the host's."""
# ruff: noqa: N802

import ctypes
import os
from ctypes import c_int, c_size_t, c_uint, c_void_p
from typing import NamedTuple

from tests.support.cuda.stand_in import driver
from tests.support.cuda.stand_in.driver import (
    OUT_OF_MEMORY,
    Copy,
    all_streams,
    cudaStreamSynchronize,
    current_card,
    current_device,
    entry,
    failure_to_start,
    put,
    stream_of,
    wait_for,
)


class Allocation(NamedTuple):
    start: int
    size: int
    device: int | None  # None is pinned memory of the host


_allocations = {}
_memory = {}  # the buffers behind the allocations


def _allocate(out, size, device):
    buffer = ctypes.create_string_buffer(size + 512)
    start = ctypes.addressof(buffer) + -ctypes.addressof(buffer) % 512
    ctypes.memset(start, 0x7B, size)  # nothing may rely on fresh memory being zero
    _allocations[start], _memory[start] = Allocation(start, size, device), buffer
    put(out, start, c_void_p)


def allocation_at(address):
    inside = (a for a in list(_allocations.values()) if 0 <= (address or 0) - a.start <= a.size)
    return next(inside, None)


def _free_bytes():
    taken = sum(
        each.size for each in list(_allocations.values()) if each.device == current_device()
    )
    return int(os.environ.get("STAND_IN_FREE", (current_card().gigabytes << 30) - taken))


@entry(c_void_p, c_void_p)
def cudaMemGetInfo(free, total):
    put(free, _free_bytes(), c_size_t)
    put(total, current_card().gigabytes << 30, c_size_t)


@entry(c_void_p, c_size_t)
def cudaMalloc(out, size):
    status = failure_to_start() or OUT_OF_MEMORY * (size > _free_bytes())
    return status or _allocate(out, size, current_device())


@entry(c_void_p, c_size_t, c_uint)
def cudaHostAlloc(out, size, flags):
    _allocate(out, size, None)


@entry(c_void_p)
def cudaFree(start):
    if start:
        for stream in list(all_streams.values()):
            stream.finish()
        del _allocations[start], _memory[start]


@entry(c_void_p)
def cudaFreeHost(start):
    cudaFree(start)


@entry(c_void_p, c_void_p)
def cudaPointerGetAttributes(out, address):
    ctypes.memset(out, 0, 24)
    if allocation := allocation_at(address):
        put(out, 1 if allocation.device is None else 2)
        put(out + 4, allocation.device or 0)


@entry(c_void_p, c_void_p, c_size_t, c_int, c_void_p)
def cudaMemcpyAsync(to, source, size, kind, handle):
    """Memory that is not pinned is read at once, and is written before the call returns."""
    stream, is_pageable = stream_of(handle), allocation_at(to) is None
    data = source if allocation_at(source) else ctypes.string_at(source, size)
    stream.add(lambda: ctypes.memmove(to, data, size))
    driver.log.copies.append(
        Copy({1: "up", 2: "down"}.get(kind, "across"), size, handle or 0, is_pageable)
    )
    return wait_for(stream) if is_pageable else 0


@entry(c_void_p, c_void_p, c_size_t, c_int)
def cudaMemcpy(to, source, size, kind):
    cudaMemcpyAsync(to, source, size, kind, None)
    driver.log.copies[-1] = driver.log.copies[-1]._replace(blocks=True)
    return cudaStreamSynchronize(None)


@entry(c_void_p, c_int, c_size_t, c_void_p)
def cudaMemsetAsync(to, byte, size, handle):
    stream_of(handle).add(lambda: ctypes.memset(to, byte, size))
