"""Sphere, Ackley, Rastrigin and Rosenbrock as compiled objectives. Their data is the shift."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import c_function, inline
from islands.kernels.lanes import WIDTH, Lanes, convert, fma, spread, sqrt
from islands.kernels.pointers import Pointer, load, pointer_like, store
from islands.kernels.shuffles import halves, join
from islands.kernels.tiles import objective_signature, tile_range
from islands.kernels.vmath import expm1, folded_sin_pi


@inline
def _shifted(x: Pointer, tile: int, dim: int, shift: Pointer, d: int) -> Lanes:
    return load(x, (tile * dim + d) * WIDTH) - pointer_like(shift, x)[d]


@inline
def _squares_and_ripples(x: Pointer, tile: int, dim: int, shift: Pointer) -> tuple[Lanes, Lanes]:
    """The sums of z**2 and of sin(pi z)**2."""
    squares = ripples = convert(spread(0.0), x)
    for pair in range(dim // 2):
        first = _shifted(x, tile, dim, shift, 2 * pair)
        second = _shifted(x, tile, dim, shift, 2 * pair + 1)
        squares = fma(second, second, fma(first, first, squares))
        sines = halves(folded_sin_pi(join(first, second)))
        ripples = fma(sines[1], sines[1], fma(sines[0], sines[0], ripples))
    if dim % 2:
        z = _shifted(x, tile, dim, shift, dim - 1)
        sine = folded_sin_pi(z)
        squares = fma(z, z, squares)
        ripples = fma(sine, sine, ripples)
    return squares, ripples


def _sphere(x: Pointer, first: int, stop: int, dim: int, shift: Pointer, out: Pointer) -> None:
    for tile in tile_range(first, stop):
        total = convert(spread(0.0), x)
        for d in range(dim):
            z = _shifted(x, tile, dim, shift, d)
            total = fma(z, z, total)
        store(out, tile * WIDTH, convert(total, out))


def _ackley(x: Pointer, first: int, stop: int, dim: int, shift: Pointer, out: Pointer) -> None:
    for tile in tile_range(first, stop):
        squares, ripples = _squares_and_ripples(x, tile, dim, shift)
        funnel = expm1(sqrt(squares / dim) * -0.2) * 20.0
        bumps = expm1(ripples / dim * -2.0) * math.e
        store(out, tile * WIDTH, convert(0.0 - funnel - bumps, out))


def _rastrigin(x: Pointer, first: int, stop: int, dim: int, shift: Pointer, out: Pointer) -> None:
    for tile in tile_range(first, stop):
        squares, ripples = _squares_and_ripples(x, tile, dim, shift)
        store(out, tile * WIDTH, convert(fma(ripples, 20.0, squares), out))


def _rosenbrock(x: Pointer, first: int, stop: int, dim: int, shift: Pointer, out: Pointer) -> None:
    for tile in tile_range(first, stop):
        total = convert(spread(0.0), x)
        z = _shifted(x, tile, dim, shift, 0)
        for d in range(1, dim):
            following = _shifted(x, tile, dim, shift, d)
            valley, slope = z * z - following, z - 1.0
            total += fma(valley * 100.0, valley, slope * slope)
            z = following
        store(out, tile * WIDTH, convert(total, out))


_FUNCTIONS: dict[str, Callable[..., None]] = {
    "sphere": _sphere,
    "ackley": _ackley,
    "rastrigin": _rastrigin,
    "rosenbrock": _rosenbrock,
}


@functools.cache
def compiled(name: str, dtype: np.dtype) -> Any:
    """The function ``name`` for points of ``dtype``."""
    return c_function(_FUNCTIONS[name], objective_signature(numba.from_dtype(dtype)))


def float32_data(shift: NDArray[np.float64]) -> NDArray[np.float64]:
    """The data for points of float32: an array whose bytes start with ``shift`` in that type."""
    data = np.zeros(len(shift))
    data.view(np.float32)[: len(shift)] = shift
    return data
