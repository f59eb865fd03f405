"""Elementary functions on lanes. A call to libm would take the lanes one at a time.

The polynomials are Chebyshev fits; their coefficients are listed from the constant term up.
"""

import math
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from islands.kernels.jit import inline
from islands.kernels.lanes import (
    WIDTH,
    Lanes,
    convert,
    fma,
    from_bits,
    llvm_function,
    rint,
    to_bits,
    where,
)
from islands.kernels.pointers import disguise

# sin(pi r) / r in powers of r * r, for |r| <= 1/2.
_SINE_DOUBLE = (
    3.1415926535897927,
    -5.1677127800497855,
    2.5501640398618677,
    -0.599264528825224,
    0.08214587881631043,
    -0.0073703643265304155,
    0.0004659870158043378,
    -2.113362735205297e-05,
)
_SINE_SINGLE = (
    3.1415926400772034,
    -5.167710076668315,
    2.550077386528912,
    -0.5982904112834275,
    0.07765591227601387,
)
# (exp(r) - 1 - r) / r**2 in powers of r, for |r| <= ln(2) / 2.
_EXPM1 = (
    0.5,
    0.1666666666666667,
    0.04166666666666667,
    0.008333333333326136,
    0.001388888888888375,
    0.00019841269874815834,
    2.480158732554432e-05,
    2.7557255406285044e-06,
    2.7557273647451087e-07,
    2.5105214474751413e-08,
    2.0914685161418067e-09,
)
# ln((1 + s) / (1 - s)) / s in powers of s * s, for |s| <= 0.1716.
_LOG = (
    2.0,
    0.6666666666666765,
    0.3999999999930194,
    0.2857142876073187,
    0.22222197047088985,
    0.18183632204378253,
    0.153125141119238,
    0.14809857144897,
)
_BITS_OF_ONE, _BITS_OF_SQRT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_LOG2_E = 1.4426950408889634
# ln(2) in two parts; the first has 21 trailing zero bits, so its multiples are exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# Adding this to a small whole number leaves that number in the low bits of the sum.
_INTEGER_MAGIC = 1.5 * 2.0**52


@intrinsic
def by_precision(typing: Any, like: Any, double: Any, single: Any) -> Any:
    """``double`` if the lanes or array ``like`` hold float64, else ``single``."""
    chosen = 1 if like.dtype == types.float64 else 2

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return values[chosen]

    return (like, double, single)[chosen](like, double, single), emit


@inline
def clamp(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """``x`` limited to [low, high]. NaN becomes ``low``."""
    x = where(x > low, x, low)
    return where(x < high, x, high)


def _make_volatile(load: Any) -> None:
    """LLVM would keep coefficients in registers, and for want of more run joined chains in turn.

    It leaves a volatile load where it is, and llvmlite has no word for one.
    """
    text: list[str] = []
    load.descr(text)
    load.descr = lambda buffer: buffer.append("".join(text).replace("load", "load volatile", 1))


def _from_memory(builder: Any, name: str, terms: list[Any]) -> Iterator[Any]:
    """Code generation that loads each of the constant ``terms`` where it is used."""
    table = cgutils.global_constant(builder, name, ir.ArrayType(terms[0].type, len(terms))(terms))
    table = disguise(builder, table)  # else each term's address takes an instruction
    for index in range(len(terms)):
        term = builder.load(cgutils.gep_inbounds(builder, table, 0, index))
        _make_volatile(term)
        yield term


def _polynomial(name: str, double: tuple[float, ...], single: tuple[float, ...] = ()) -> Any:
    """Horner's rule as a function of lanes, with the coefficients for their type."""

    @intrinsic
    def polynomial(typing: Any, x: Lanes) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            numbers = double if x.dtype == types.float64 else single
            constants = list(map(context.get_value_type(x), reversed(numbers)))
            is_crowded = x.width > WIDTH and numbers is double
            terms = _from_memory(builder, name, constants) if is_crowded else iter(constants)
            total = next(terms)
            for term in terms:
                total = _FMA(context, builder, x(x, x, x), (total, values[0], term))
            return total

        return x(x), emit

    return polynomial


_FMA = llvm_function("fmuladd")
_sine_series = _polynomial("sine_series", _SINE_DOUBLE, _SINE_SINGLE)
_expm1_series = _polynomial("expm1_series", _EXPM1)
_log_series = _polynomial("log_series", _LOG)


@inline
def folded_sin_pi(x: Lanes) -> Lanes:
    """sin(pi x) up to its sign, for any x. Twice its square is 1 - cos(2 pi x).

    That form of the cosine loses no digits near whole numbers, where the minima are.
    """
    r = x - rint(x)
    return r * _sine_series(r * r)


@inline
def sin_pi(x: Lanes) -> Lanes:
    """sin(pi x), for any x."""
    half = rint(x) * 0.5
    folded = folded_sin_pi(x)
    return where(half == rint(half), folded, 0.0 - folded)


@inline
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """A whole k and s, such that exp(x) = 2**k (1 + s)."""
    k = rint(x * _LOG2_E)
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    return k, fma(r * r, _expm1_series(r), r)


@inline
def _power_of_two(k: Lanes) -> Lanes:
    return from_bits((to_bits(k + _INTEGER_MAGIC) + 1023) << 52)


@inline
def expm1(argument: Lanes) -> Lanes:
    """exp(x) - 1, computed in float64."""
    x = convert(argument, 0.0)
    k, small = _exp_parts(clamp(x, -40.0, 710.0))  # beyond these the result is -1 or infinite
    half = _power_of_two(k - 1.0)  # k reaches 1024 while the result is still finite
    result = where(k == 0.0, small, fma(half, small, half - 0.5) * 2.0)
    return convert(where(x == x, result, x), argument)


@inline
def exp(x: Lanes) -> Lanes:
    """exp(x), for float64."""
    k, small = _exp_parts(clamp(x, -746.0, 710.0))
    first = rint(k * 0.5)  # 2**k itself may be out of range
    return where(x == x, (1.0 + small) * _power_of_two(first) * _power_of_two(k - first), x)


@inline
def log(x: Lanes) -> Lanes:
    """ln(x), for float64 that is not negative. A subnormal number counts as zero."""
    # x = 2**k m, with m between sqrt(1/2) and sqrt(2).
    biased = (to_bits(x) + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)) >> 52
    m = from_bits(to_bits(x) - ((biased - 1023) << 52))
    k, s = convert(biased, x) - 1023.0, (m - 1.0) / (m + 1.0)
    result = fma(k, _LN2_HIGH, fma(k, _LN2_LOW, s * _log_series(s * s)))
    return where(x < 2.0**-1022, -math.inf, where(x < math.inf, result, x))
