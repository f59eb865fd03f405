"""LLVM code that reads and builds Numba's arrays in a few instructions.

Numba's own code copies the array to the stack first, and the time that a kernel takes to compile
goes with the number of instructions that it starts from.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import intp_t

# Fields of an array. Kernels count no references, so the two before these stay null.
_SIZE, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)


def is_plain(kind: Any) -> bool:
    """Whether ``kind`` is a C-contiguous array of numbers, which is all that this module takes."""
    return type(kind) is types.Array and kind.layout == "C" and isinstance(kind.dtype, types.Number)


def extent(builder: Any, array: Any, axis: int) -> Any:
    """``array.shape[axis]``."""
    return builder.extract_value(array, [_SHAPE, axis])


def start_of(builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """A pointer to the first number of ``array[indices]``. No index may be negative."""
    offset = indices[0]
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, extent(builder, array, axis))
        if axis < len(indices):
            offset = builder.add(offset, indices[axis])
    return builder.gep(builder.extract_value(array, _DATA), [offset])


def build(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """The array of type ``kind`` that starts at ``data``."""
    item_size = stride = intp_t(kind.dtype.bitwidth // 8)
    array, size = ir.Constant(context.get_value_type(kind), None), intp_t(1)
    for axis in reversed(range(kind.ndim)):
        array = builder.insert_value(array, shape[axis], [_SHAPE, axis])
        array = builder.insert_value(array, stride, [_STRIDES, axis])
        size = builder.mul(size, shape[axis]) if axis < kind.ndim - 1 else shape[axis]
        stride = builder.mul(size, item_size) if axis else stride
    for field, value in ((_SIZE, size), (_ITEM_SIZE, item_size), (_DATA, data)):
        array = builder.insert_value(array, value, field)
    return array
