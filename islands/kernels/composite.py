"""The compiled objective of every CEC 2014 and cuROB function. It reads a table of float64.

A function is a weighted sum of components. A component shifts, scales and rotates the point, and
adds up basic functions of segments of the result. The table starts with a header and the
components' entries; entries point at the rest by offset. ``cuda/composite.cuh`` reads it too.
"""

import functools
import math
from typing import Any

import numba
import numpy as np

from islands.kernels.jit import c_function, call_address, inline
from islands.kernels.lanes import WIDTH, Lanes, convert, fma, spread, where
from islands.kernels.pointers import Pointer, advance_pointer, load, store
from islands.kernels.subnormals import FLUSH_TO_ZERO, current_mode, set_mode
from islands.kernels.tiles import objective_signature, tile_range

# The header. Scratch memory starts at LENGTH.
LENGTH, COMPONENTS, BIAS, HEADER = range(4)
# A component. MATRIX is 0 if it is not rotated.
SIGMA, FACTOR, PRESCALE, SHIFT, MATRIX, SEGMENTS, SEGMENT_COUNT, COMPONENT = range(8)
# A segment. KERNEL is the basic function's number, and ADDRESS its code in this process.
KERNEL, ADDRESS, START, SIZE, SCALE, OFFSET, WEIGHTS, SEGMENT = range(8)

# A matrix has a multiple of this many rows, which are multiplied together.
ROWS = 4


def scratch_length(dim: int, components: int) -> int:
    """Two tiles, and a value and a distance for each component."""
    return (2 * (dim + ROWS) + 2 * components) * WIDTH


@inline
def _rotate(matrix: Pointer, y: Pointer, dim: int, z: Pointer) -> None:
    for i in range(0, dim, ROWS):
        row = advance_pointer(matrix, i * dim)
        a = b = c = d = spread(0.0)
        for j in range(dim):
            column = load(y, j * WIDTH)
            a, b = fma(column, row[j], a), fma(column, row[dim + j], b)
            c, d = fma(column, row[2 * dim + j], c), fma(column, row[3 * dim + j], d)
        store(z, i * WIDTH, a)
        store(z, (i + 1) * WIDTH, b)
        store(z, (i + 2) * WIDTH, c)
        store(z, (i + 3) * WIDTH, d)


@inline
def _component(
    x: Pointer, dim: int, table: Pointer, entry: Pointer, y: Pointer, out: Pointer
) -> Lanes:
    """Write the raw values to ``out``, and return the squared distances to its shift."""
    shift, distance = advance_pointer(table, int(entry[SHIFT])), spread(0.0)
    prescale, z = entry[PRESCALE], y
    for j in range(dim):
        gap = convert(load(x, j * WIDTH), 0.0) - shift[j]
        distance = fma(gap, gap, distance)
        store(y, j * WIDTH, gap * prescale)
    if entry[MATRIX]:
        z = advance_pointer(y, (dim + ROWS) * WIDTH)
        _rotate(advance_pointer(table, int(entry[MATRIX])), y, dim, z)
    store(out, 0, spread(0.0))
    for number in range(int(entry[SEGMENT_COUNT])):
        segment = advance_pointer(table, int(entry[SEGMENTS]) + number * SEGMENT)
        part, size = advance_pointer(z, int(segment[START]) * WIDTH), int(segment[SIZE])
        scale, offset = segment[SCALE], segment[OFFSET]
        for j in range(size if scale != 1 or offset != 0 else 0):
            store(part, j * WIDTH, load(part, j * WIDTH) * scale + offset)
        weights = advance_pointer(table, int(segment[WEIGHTS]))
        call_address(int(segment[ADDRESS]), (part, size, weights, out))
    return distance


@inline
def _blend(table: Pointer, dim: int, values: Pointer, weights: Pointer) -> Lanes:
    """A composition's values. ``weights`` come in as squared distances."""
    components, mode = int(table[COMPONENTS]), current_mode()
    set_mode(mode & ~FLUSH_TO_ZERO)  # far outside the box, subnormal weights still decide
    total = spread(0.0)
    for k in range(components):
        sigma = table[HEADER + k * COMPONENT + SIGMA]
        for at in range(k * WIDTH, (k + 1) * WIDTH):
            d = weights[at]
            weights[at] = math.sqrt(1 / d) * math.exp(-d / 2 / dim / (sigma * sigma)) if d else 1e99
        total += load(weights, k * WIDTH)
    blend = spread(0.0)
    for k in range(components):
        share = where(total == 0.0, 1 / components, load(weights, k * WIDTH) / total)
        blend += share * (
            load(values, k * WIDTH) * table[HEADER + k * COMPONENT + FACTOR] + 100 * k
        )
    store(values, 0, blend)  # before the mode changes back
    set_mode(mode)
    return load(values, 0)


def _objective(x: Pointer, first: int, stop: int, dim: int, table: Pointer, out: Pointer) -> None:
    components, y = int(table[COMPONENTS]), advance_pointer(table, int(table[LENGTH]))
    values = advance_pointer(y, 2 * (dim + ROWS) * WIDTH)
    distances = advance_pointer(values, components * WIDTH)
    for tile in tile_range(first, stop):
        points = advance_pointer(x, tile * dim * WIDTH)
        for k in range(components):
            entry, value = (
                advance_pointer(table, HEADER + k * COMPONENT),
                advance_pointer(values, k * WIDTH),
            )
            store(distances, k * WIDTH, _component(points, dim, table, entry, y, value))
        raw = load(values, 0) if components == 1 else _blend(table, dim, values, distances)
        store(out, tile * WIDTH, raw + table[BIAS])


@functools.cache
def compiled(dtype: np.dtype) -> Any:
    """The objective for points of ``dtype``. Whatever that is, it computes in float64."""
    return c_function(_objective, objective_signature(numba.from_dtype(dtype)))
