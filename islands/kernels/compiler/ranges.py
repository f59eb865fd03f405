"""LLVM code for loops over ranges of int64, in a fifth of the instructions of Numba's.

Numba counts a range's items first, and checks that its step is not zero. Here a loop compares its
index with the stop, so a step must not be zero, nor take the index past the largest int64.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cgutils import intp_t

#: What each of a loop's operations gives.
TYPES = {
    "getiter": types.range_iter64_type,
    "iternext": types.Pair(types.int64, types.boolean),
    "pair_first": types.int64,
    "pair_second": types.boolean,
}


def _struct(context: Any, builder: Any, kind: Any, fields: Any) -> Any:
    value = ir.Constant(context.get_value_type(kind), None)
    for at, field in enumerate(fields):
        value = builder.insert_value(value, field, at)
    return value


def build(context: Any, builder: Any, arguments: list[Any]) -> Any:
    """``range(*arguments)``."""
    fields = [intp_t(0), *arguments] if len(arguments) == 1 else arguments
    return _struct(context, builder, types.range_state64_type, [*fields, intp_t(1)][:3])


def _iterator(context: Any, builder: Any, whole: Any) -> Any:
    start, stop, step = (builder.extract_value(whole, at) for at in range(3))
    index = cgutils.alloca_once(builder, intp_t)
    builder.store(start, index)
    return _struct(context, builder, TYPES["getiter"], [index, stop, step])


def _next(context: Any, builder: Any, iterator: Any) -> Any:
    index, stop, step = (builder.extract_value(iterator, at) for at in range(3))
    item = builder.load(index)
    builder.store(builder.add(item, step, flags=["nsw"]), index)
    is_rising = builder.icmp_signed(">", step, intp_t(0))
    is_item = builder.select(is_rising, *(builder.icmp_signed(way, item, stop) for way in "<>"))
    return _struct(context, builder, TYPES["iternext"], [item, is_item])


#: The code for each.
STEPS = {
    "getiter": _iterator,
    "iternext": _next,
    "pair_first": lambda context, builder, pair: builder.extract_value(pair, 0),
    "pair_second": lambda context, builder, pair: builder.extract_value(pair, 1),
}
