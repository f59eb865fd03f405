"""Rearranging lanes, and the bits within them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from islands.kernels.lanes import WIDTH, Lanes, LanesType, in_every_lane

_WORDS = LanesType(types.uint64)


def shuffle(builder: Any, a: Any, b: Any, indices: Any) -> Any:
    """Code generation for the lanes at ``indices``, which count through ``a`` and then ``b``."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(indices))(list(indices)))


@intrinsic
def join(typing: Any, a: Lanes, b: Lanes) -> Any:
    """Lanes of twice the width, for arithmetic only.

    The CPU waits for each step of a long chain, such as a polynomial. On joined lanes the steps of
    two chains alternate, which fills those waits.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffle(builder, values[0], values[1], range(2 * a.width))

    return LanesType(a.dtype, 2 * a.width)(a, a), emit


@intrinsic
def halves(typing: Any, joined: Lanes) -> Any:
    """The reverse of :func:`join`."""
    half = joined.width // 2

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [shuffle(builder, values[0], values[0], range(at, at + half)) for at in (0, half)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(LanesType(joined.dtype, half), 2)(joined), emit


@intrinsic
def least(typing: Any, lanes: Lanes) -> Any:
    """The lowest of real lanes, none of which is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low = values[0]
        for gap in (4, 2, 1):
            other = shuffle(builder, low, low, [i ^ gap for i in range(WIDTH)])
            low = builder.select(builder.fcmp_ordered("<", low, other), low, other)
        return builder.extract_element(low, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


@intrinsic
def low_words(typing: Any, lanes: Lanes) -> Any:
    """Lanes of uint64 as uint32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.trunc(values[0], context.get_value_type(signature.return_type))

    return LanesType(types.uint32)(_WORDS), emit


@intrinsic
def paired(typing: Any, high: Lanes, low: Lanes) -> Any:
    """Lanes of uint64, from the uint32 that are their halves."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)]
        words = shuffle(builder, values[1], values[0], indices)
        return builder.bitcast(words, context.get_value_type(_WORDS))

    return _WORDS(high, high), emit


@intrinsic
def zipped(typing: Any, lanes: Lanes) -> Any:
    """The first half of the lanes in the even places, and the second half in the odd ones."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        indices = [i // 2 + i % 2 * WIDTH // 2 for i in range(WIDTH)]
        return shuffle(builder, values[0], values[0], indices)

    return lanes(lanes), emit


@intrinsic
def spliced(typing: Any, words: Lanes, is_high: Any, pattern: Any) -> Any:
    """The uint64 ``pattern``, with bits 0 to 15, or 16 to 31, of each of :func:`zipped` words.

    The lanes come out in the order before zipping. That takes three instructions, and a second
    splice of the same words two. ``is_high`` must be a constant.
    """
    if not isinstance(is_high, types.BooleanLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, pairs = 4 * WIDTH, ir.VectorType(ir.IntType(64), WIDTH // 2)
        even = builder.bitcast(values[0], pairs)
        both = shuffle(builder, even, builder.lshr(even, pairs(32)), range(WIDTH))
        rest = in_every_lane(context, builder, values[2], types.uint64, _WORDS)
        a, b = (builder.bitcast(v, ir.VectorType(ir.IntType(16), count)) for v in (both, rest))
        indices = [i if i % 4 == is_high.literal_value else count + i for i in range(count)]
        return builder.bitcast(shuffle(builder, a, b, indices), both.type)

    return _WORDS(words, is_high, types.uint64), emit


@intrinsic
def widened(typing: Any, pointer: Any) -> Any:
    """``WIDTH`` values of int32 that are not negative, from ``pointer`` on, as uint64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), WIDTH)
        narrow = builder.load(builder.bitcast(values[0], vector.as_pointer()), align=4, typ=vector)
        return builder.zext(narrow, context.get_value_type(_WORDS))

    return _WORDS(types.CPointer(types.int32)), emit
