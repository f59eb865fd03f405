"""The basic functions of CEC 2014 and cuROB, on one tile of float64.

Each is the C function ``f(z, n, weights, out)``: ``z`` holds n coordinates of ``WIDTH`` points,
already scaled and offset, and the values are added to ``out``. ``cuda/basics.cuh`` has the same
functions, in the order of :data:`KERNELS`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from islands.kernels.jit import c_function, inline
from islands.kernels.lanes import WIDTH, Lanes, fabs, floor, fma, rint, spread, sqrt, where
from islands.kernels.pointers import Pointer, load, store
from islands.kernels.vmath import exp, expm1, folded_sin_pi, log, sin_pi

_DOUBLES = types.CPointer(types.float64)
SCHWEFEL_OFFSET, SCHWEFEL_DEPTH = 420.9687462275036, 418.9828872724338


@inline
def _at(z: Pointer, i: int) -> Lanes:
    return load(z, i * WIDTH)


@inline
def _add(out: Pointer, value: Lanes) -> None:
    store(out, 0, load(out, 0) + value)


@inline
def _sin_squared(x: Lanes) -> Lanes:
    sine = folded_sin_pi(x * (1 / math.pi))
    return sine * sine


@inline
def _valley(a: Lanes, b: Lanes) -> Lanes:
    return 100.0 * (a * a - b) * (a * a - b) + (a - 1.0) * (a - 1.0)


@inline
def _squares(z: Pointer, first: int, n: int) -> Lanes:
    total = spread(0.0)
    for i in range(first, n):
        total = fma(_at(z, i), _at(z, i), total)
    return total


@inline
def _ripples(z: Pointer, n: int, centre: float) -> Lanes:
    """Half the sum of 1 - cos(2 pi (z - centre))."""
    total = spread(0.0)
    for i in range(n):
        sine = folded_sin_pi(_at(z, i) - centre)
        total = fma(sine, sine, total)
    return total


@inline
def _squares_and_sum(z: Pointer, n: int) -> tuple[Lanes, Lanes]:
    """In index order and unfused, as in CEC's program: a root magnifies their last bits."""
    squares = total = spread(0.0)
    for i in range(n):
        squares, total = squares + _at(z, i) * _at(z, i), total + _at(z, i)
    return squares, total


def _weighted_squares(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n):
        total = fma(_at(z, i) * weights[i], _at(z, i), total)
    _add(out, total)


def _rosenbrock(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n - 1):
        total += _valley(_at(z, i), _at(z, i + 1))
    _add(out, total)


def _ackley(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    funnel, bumps = expm1(sqrt(_squares(z, 0, n) / n) * -0.2), expm1(_ripples(z, n, 0.0) / n * -2.0)
    _add(out, funnel * -20.0 - bumps * math.e)


@inline
def _tripled(cosine: Lanes, sine: Lanes) -> tuple[Lanes, Lanes]:
    """Of three times the angle. With both, an error grows threefold; with one, it can ninefold."""
    c2, s2 = cosine * cosine, sine * sine
    return cosine * fma(s2, -3.0, c2), sine * fma(c2, 3.0, 0.0 - s2)


def _weierstrass(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    """W(t) - W(0) is the sum of 2**-k (1 - cos(2 pi 3**k t)), since 3**k is odd."""
    total = spread(0.0)
    for i in range(0, n, 2):  # two at a time, since each is one long chain
        a, b = _at(z, i), _at(z, min(i + 1, n - 1))
        a, b = 2.0 * (a - rint(a)), 2.0 * (b - rint(b))
        cos_a, sin_a, cos_b, sin_b = sin_pi(a + 0.5), sin_pi(a), sin_pi(b + 0.5), sin_pi(b)
        sum_a, sum_b, weight = cos_a, cos_b, 1.0
        for _ in range(20):
            (cos_a, sin_a), (cos_b, sin_b) = _tripled(cos_a, sin_a), _tripled(cos_b, sin_b)
            weight *= 0.5
            sum_a, sum_b = fma(cos_a, weight, sum_a), fma(cos_b, weight, sum_b)
        total += (2 - 2.0**-20 - sum_a) + (2 - 2.0**-20 - sum_b) * (i + 1 < n and 1.0)
    _add(out, total)


def _griewank(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    product = spread(1.0)
    for i in range(n):
        half = folded_sin_pi(_at(z, i) * (weights[i] / (2 * math.pi)))
        product *= fma(half * -2.0, half, 1.0)
    _add(out, 1.0 + _squares(z, 0, n) / 4000.0 - product)


def _rastrigin(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    _add(out, fma(_ripples(z, n, 0.0), 20.0, _squares(z, 0, n)))


def _schwefel(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n):
        size = fabs(_at(z, i))
        beyond = where(size > 500.0, size - 500.0, 0.0)
        m = where(size > 500.0, 500.0 - fma(floor(size / 500.0), -500.0, size), size)
        wave = m * sin_pi(sqrt(m) * (1 / math.pi))
        total += fma(beyond * (1 / (10000 * n)), beyond, where(_at(z, i) < 0.0, wave, 0.0 - wave))
    _add(out, total + SCHWEFEL_DEPTH * n)


def _katsuura(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    logarithm, product = spread(0.0), spread(1.0)
    for i in range(n):
        odd = even = spread(0.0)
        t, power = _at(z, i), 1.0
        for _ in range(16):
            a, b = t * (2 * power), t * (4 * power)
            odd = fma(fabs(a - rint(a)), 0.5 / power, odd)
            even = fma(fabs(b - rint(b)), 0.25 / power, even)
            power *= 4
        product *= fma(odd + even, i + 1, 1.0)
        if i % 32 == 31 or i == n - 1:  # before the product can overflow
            logarithm, product = logarithm + log(product), spread(1.0)
    _add(out, expm1(logarithm * weights[0]) * (10 / n / n))


def _happy_cat(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    squares, total = _squares_and_sum(z, n)
    _add(out, sqrt(sqrt(fabs(squares - n))) + (0.5 * squares + total) / n + 0.5)


def _hgbat(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    squares, total = _squares_and_sum(z, n)
    _add(out, sqrt(fabs(squares * squares - total * total)) + (0.5 * squares + total) / n + 0.5)


def _griewank_rosenbrock(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n):
        t = _valley(_at(z, i), _at(z, i + 1 if i + 1 < n else 0))
        total += fma(t * (1 / 4000), t, 2.0 * _sin_squared(0.5 * t))
    _add(out, total)


def _schaffer_f6(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n):
        a, b = _at(z, i), _at(z, i + 1 if i + 1 < n else 0)
        q = fma(a, a, b * b)
        damping = fma(q, 0.001, 1.0)
        total += 0.5 + (_sin_squared(sqrt(q)) - 0.5) / (damping * damping)
    _add(out, total)


def _powers(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n):
        total += exp(log(fabs(_at(z, i))) * weights[i])
    _add(out, sqrt(total))


def _sharp_valley(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    _add(out, _at(z, 0) * _at(z, 0) + 100.0 * sqrt(_squares(z, 1, n)))


def _step(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n):
        level = floor(_at(z, i) + 0.5)
        total = fma(level, level, total)
    _add(out, total)


def _schaffer_f7(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    total = spread(0.0)
    for i in range(n - 1):
        w = sqrt(_squares(z, i, i + 2))
        wiggle = where(w > 0.0, _sin_squared(50.0 * exp(0.2 * log(w))), 0.0)
        total += sqrt(w) * (1.0 + wiggle)
    _add(out, (total / (n - 1)) * (total / (n - 1)))


def _lunacek(z: Pointer, n: int, weights: Pointer, out: Pointer) -> None:
    near = far = spread(0.0)
    for i in range(n):
        a, b = _at(z, i) - 2.5, _at(z, i) + 2.5
        near, far = fma(a, a, near), fma(b, b, far)
    far = fma(far, 0.9, n)
    _add(out, fma(_ripples(z, n, 2.5), 20.0, where(near < far, near, far)))


KERNELS = (
    _weighted_squares,
    _rosenbrock,
    _ackley,
    _weierstrass,
    _griewank,
    _rastrigin,
    _schwefel,
    _katsuura,
    _happy_cat,
    _hgbat,
    _griewank_rosenbrock,
    _schaffer_f6,
    _powers,
    _sharp_valley,
    _step,
    _schaffer_f7,
    _lunacek,
)


@functools.cache
def compiled(kernel: int) -> Any:
    """The function ``KERNELS[kernel]``."""
    return c_function(KERNELS[kernel], types.void(_DOUBLES, types.int64, _DOUBLES, _DOUBLES))


class Basic(NamedTuple):
    """B(u) is ``kernel`` at z = scale * u + offset. ``weights`` takes i = 1 to n, and n."""

    kernel: Callable[..., None]
    scale: float = 1.0
    offset: float = 0.0
    weights: Callable[[NDArray[np.float64], int], Any] = lambda i, n: ()


BASICS = {
    "Sphere": Basic(_weighted_squares, weights=lambda i, n: np.ones(n)),
    "Ellipsoid": Basic(_weighted_squares, weights=lambda i, n: i),
    "Elliptic": Basic(_weighted_squares, weights=lambda i, n: 10 ** (6 * (i - 1) / max(1, n - 1))),
    "Cigar": Basic(_weighted_squares, weights=lambda i, n: np.where(i == 1, 1.0, 1e6)),
    "Discus": Basic(_weighted_squares, weights=lambda i, n: np.where(i == 1, 1e6, 1.0)),
    "Rosenbrock": Basic(_rosenbrock, 2.048 / 100, 1.0),
    "Ackley": Basic(_ackley),
    "Weierstrass": Basic(_weierstrass, 0.5 / 100),
    "Griewank": Basic(_griewank, 6.0, weights=lambda i, n: i**-0.5),
    "Rastrigin": Basic(_rastrigin, 5.12 / 100),
    "Schwefel": Basic(_schwefel, 10.0, SCHWEFEL_OFFSET),
    "Katsuura": Basic(_katsuura, 0.05, weights=lambda i, n: [10 / n**1.2]),
    "HappyCat": Basic(_happy_cat, 0.05, -1.0),
    "HGBat": Basic(_hgbat, 0.05, -1.0),
    "GrieRosen": Basic(_griewank_rosenbrock, 0.05, 1.0),
    "SchafferF6": Basic(_schaffer_f6),
    "Powers": Basic(_powers, 0.01, weights=lambda i, n: 2 + 4 * (i - 1) / max(1, n - 1)),
    "SharpValley": Basic(_sharp_valley),
    "Step": Basic(_step),
    "SchafferF7": Basic(_schaffer_f7),
    "Lunacek": Basic(_lunacek, 0.1, 2.5),
}
