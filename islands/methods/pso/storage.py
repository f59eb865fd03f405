"""Filling new swarms' arrays, and writing swarms out as plain data.

NumPy would take a call for each array, and those calls outlast a short run of small islands.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.kernels.handles import Handle
from islands.kernels.jit import call_address, helper, kernel
from islands.kernels.lanes import WIDTH
from islands.kernels.philox import write_round_keys
from islands.kernels.pointers import Pointer, advance_pointer, pointer_like, pointer_to
from islands.methods.base import POINT
from islands.methods.pso.state import (
    EVALUATIONS,
    HELD,
    LOWER,
    NEGATIVE_LIMIT,
    NONFINITE,
    SPEED_LIMIT,
    UPPER,
    Swarms,
    pack,
    unpack,
)


@helper
def _write_nan(out: Pointer, count: int) -> Pointer:
    """This and the next two return where their writing ends."""
    for i in range(count):
        out[i] = np.nan
    return advance_pointer(out, count)


@helper
def _write(out: Pointer, source: Pointer, count: int, stride: int) -> Pointer:
    for i in range(count):
        out[i] = source[i * stride]
    return advance_pointer(out, count)


@helper
def _write_points(out: Pointer, tiles: Pointer, size: int, dim: int) -> Pointer:
    for i in range(size):
        out = _write(out, advance_pointer(tiles, (i & -WIDTH) * dim + i % WIDTH), dim, WIDTH)
    return out


@kernel
def start(
    handle: Handle, s: Swarms, lower: NDArray[Any], upper: NDArray[Any], velocity_cap: float
) -> None:
    """Fill the handle that the other kernels take, and draw the starting points."""
    pack(handle, s)
    islands, tiles, dim, _ = s.position.shape
    for d in range(dim):
        width = np.float64(upper[d]) - np.float64(lower[d])
        s.box[d, LOWER], s.box[d, SPEED_LIMIT] = lower[d], velocity_cap * width
        s.box[d, UPPER], s.box[d, NEGATIVE_LIMIT] = upper[d], -velocity_cap * width
        s.inverse_widths[d] = 1 / width if width > 0 else 0.0
    call_address(s.scatterer, (pointer_to(handle, (0,)), 0, islands, 0))
    for array in (s.value, s.best_value, s.own_best):
        _write_nan(pointer_to(array, (0,)), array.size)
    _write_nan(pointer_to(s.gains, (0,)), s.gains.size)
    for k in range(islands):
        write_round_keys(s.keys[k], pointer_to(s.round_keys, (k,)))
        points = pointer_to(s.position, (k,))
        proxies = _write(pointer_to(s.best_position, (k,)), points, tiles * dim * WIDTH, 1)
        _write_nan(proxies, int(s.rule.proxies) * dim * WIDTH)


@kernel
def export(handle: Handle, states: NDArray[np.uint8]) -> None:
    """Write each island's row of bytes: the fields of ``layout.state_type``, in their order."""
    s = unpack(handle)
    islands, tiles, dim, _ = s.position.shape
    for k in range(islands):
        counters, bests = pointer_to(s.counters, (k,)), pointer_to(s.best_value, (k,))
        counts = pointer_like(pointer_to(states, (k,)), counters)
        counts[0], counts[1] = counters[EVALUATIONS], counters[NONFINITE]
        counts[2] = counters[EVALUATIONS] // s.size - counters[HELD]
        out = pointer_like(advance_pointer(counts, 3), bests)
        out = _write(out, pointer_to(s.value, (k,)), s.size, 1)
        out = _write(out, bests, s.size, 1)
        for side in range(2):
            if s.rule.proxies:
                out[0] = bests[tiles * WIDTH + side]
                point = pointer_to(s.best_position, (k, tiles, 0, side))
                out = _write(advance_pointer(out, 1), point, dim, WIDTH)
            else:
                out = _write_nan(out, POINT + dim)
        out = _write(out, pointer_to(s.own_best, (k,)), POINT + dim, 1)
        out = _write(out, pointer_to(s.gains, (k,)), 2 * (s.size + 1), 1)
        points = pointer_like(out, pointer_to(handle, (0,)))
        for array in (s.position, s.velocity, s.best_position):
            points = _write_points(points, pointer_to(array, (k,)), s.size, dim)
