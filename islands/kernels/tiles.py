"""The memory layout of points, and the calling convention of compiled objectives.

Points lie in tiles of shape (coordinate, lane): ``WIDTH`` particles side by side, so that a
kernel reads memory front to back and never sums across lanes.

A compiled objective is the C function

    void objective(real *tiles, int64 first, int64 stop, int64 dim, double *data, double *values)

which sets ``values[i]`` for ``first <= i < stop``, and may also set the rest of the tiles that it
touches. Kernels call it through its address, so their cached code serves every objective.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import DTypeLike, NDArray

from islands.kernels.jit import call_address, inline, kernel
from islands.kernels.lanes import WIDTH, convert, lane_numbers, where
from islands.kernels.pointers import Pointer, advance_pointer, gather, pointer_to, store
from islands.kernels.subnormals import flush_to_zero, set_mode

_CACHE_LINE = 64


class CompiledObjective(NamedTuple):
    """An objective that kernels can call. It is valid in this process only."""

    address: int
    data: NDArray[np.float64]


def objective_signature(real: Any) -> Any:
    """The Numba signature of a compiled objective on the Numba type ``real``."""
    doubles = types.CPointer(types.float64)
    return types.void(types.CPointer(real), types.int64, types.int64, types.int64, doubles, doubles)


def padded(size: int) -> int:
    """``size`` rounded up to whole tiles."""
    return size + -size % WIDTH


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An uninitialised array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE
    return np.ndarray(shape, dtype, raw, start)


def from_rows(rows: NDArray[Any], tiles: NDArray[Any]) -> None:
    """Copy (island, particle, coordinate) to (island, tile, coordinate, lane).

    Lanes past the last row keep their values.
    """
    islands, size, dim = rows.shape
    whole, rest = divmod(size, WIDTH)
    lanes = tiles.swapaxes(2, 3)
    lanes[:, :whole] = rows[:, : size - rest].reshape(islands, whole, WIDTH, dim)
    if rest:
        lanes[:, whole, :rest] = rows[:, size - rest :]


@inline
def tile_range(first: int, stop: int) -> range:
    """The tiles that hold particles ``first`` to ``stop`` - 1."""
    return range(first // WIDTH, (stop + WIDTH - 1) // WIDTH)


@inline
def evaluate_tiles(
    objective: CompiledObjective, tiles: Pointer, first: int, stop: int, dim: int, values: Pointer
) -> None:
    """Call a compiled objective."""
    call_address(
        objective.address, (tiles, first, stop, dim, pointer_to(objective.data, (0,)), values)
    )


@inline
def fill_tile(tile: NDArray[Any], rows: Pointer, count: int) -> None:
    """Copy ``count`` consecutive points to a tile, and the last of them to its other lanes."""
    starts = where(lane_numbers() < count, lane_numbers(), count - 1) * len(tile)
    for d in range(len(tile)):
        store(tile, (d,), convert(gather(advance_pointer(rows, d), starts), tile))


@kernel
def _evaluate_rows(
    objective: CompiledObjective, rows: NDArray[Any], tile: NDArray[Any], out: NDArray[np.float64]
) -> None:
    size, dim = rows.shape
    mode = flush_to_zero()  # as in a season, so that both give the same bits
    for first in range(0, size, WIDTH):
        used = min(WIDTH, size - first)
        fill_tile(tile, pointer_to(rows, (first,)), used)
        evaluate_tiles(objective, pointer_to(tile, (0,)), 0, used, dim, pointer_to(out, (first,)))
    set_mode(mode)


def evaluate_rows(objective: CompiledObjective, rows: NDArray[Any]) -> NDArray[np.float64]:
    """The values of a compiled objective at the C-contiguous points ``rows``."""
    size, dim = rows.shape
    out = np.empty(padded(size))
    _evaluate_rows(objective, rows, np.empty((dim, WIDTH), rows.dtype), out)
    return out[:size]
