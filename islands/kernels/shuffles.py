"""Rearranging lanes, and the bits within them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from islands.kernels.lanes import WIDTH, Lanes, LanesType, in_every_lane

_WORDS = LanesType(types.uint64)


def _shuffle(builder: Any, a: Any, b: Any, places: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(places))(list(places)))


@intrinsic
def join(typing: Any, a: Lanes, b: Lanes) -> Any:
    """Lanes of twice the width, for arithmetic only.

    The CPU waits for each step of a long chain, such as a polynomial. On joined lanes the steps of
    two chains alternate, which fills those waits.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[1], range(2 * a.width))

    return LanesType(a.dtype, 2 * a.width)(a, a), emit


@intrinsic
def halves(typing: Any, joined: Lanes) -> Any:
    """The reverse of :func:`join`."""
    half = joined.width // 2

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_shuffle(builder, values[0], values[0], range(at, at + half)) for at in (0, half)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(LanesType(joined.dtype, half), 2)(joined), emit


def _splicer(quarter: int) -> Any:
    @intrinsic
    def splice(typing: Any, words: Lanes, pattern: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            count = 4 * WIDTH
            rest = in_every_lane(context, builder, values[1], types.uint64, _WORDS)
            a, b = (
                builder.bitcast(v, ir.VectorType(ir.IntType(16), count)) for v in (values[0], rest)
            )
            places = [i if i % 4 == quarter else count + i for i in range(count)]
            return builder.bitcast(_shuffle(builder, a, b, places), values[0].type)

        return _WORDS(_WORDS, types.uint64), emit

    return splice


#: ``splice(words, pattern)`` is ``pattern`` with bits 0 to 15, or 16 to 31, of each word. That is
#: one instruction, where masking and adding are two.
splice_low, splice_high = _splicer(0), _splicer(1)


@intrinsic
def widened(typing: Any, pointer: Any) -> Any:
    """``WIDTH`` values of int32 that are not negative, from ``pointer`` on, as uint64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), WIDTH)
        narrow = builder.load(builder.bitcast(values[0], vector.as_pointer()), align=4, typ=vector)
        return builder.zext(narrow, context.get_value_type(_WORDS))

    return _WORDS(types.CPointer(types.int32)), emit
