"""Passing a struct of many arrays to a kernel as one argument.

Numba takes 2 µs to unpack a dozen arrays at every call, which is as long as a small island needs
for twenty iterations. A handle is an array that holds the struct in its compiled form. It does
not keep the struct's arrays alive: whoever keeps the handle must keep the struct too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

Handle = NDArray[Any]

_CAPACITY = 4096  # bytes


def new_handle(dtype: np.dtype) -> Handle:
    """An empty handle. Its ``dtype`` tells kernels which type of struct it holds."""
    return np.empty(_CAPACITY // dtype.itemsize, dtype)


def accessors(struct_type: Callable[[Any], Any]) -> tuple[Any, Any]:
    """Compiled ``pack(handle, struct)`` and ``unpack(handle)``.

    ``struct_type`` gives the Numba type of the struct for the Numba type of the handle's dtype.
    """

    def slot(context: Any, builder: Any, handle_type: Any, handle: Any) -> Any:
        layout = context.get_value_type(struct_type(handle_type.dtype))
        if context.get_abi_sizeof(layout) > _CAPACITY:
            raise TypeError("the struct is too large for a handle")
        if isinstance(handle_type, types.Array):  # else it is a pointer to the handle's data
            handle = context.make_array(handle_type)(context, builder, handle).data
        return builder.bitcast(handle, layout.as_pointer())

    @intrinsic
    def pack(typing: Any, handle: Any, struct: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            builder.store(values[1], slot(context, builder, handle, values[0]))
            return context.get_dummy_value()

        return types.void(handle, struct_type(handle.dtype)), emit

    @intrinsic
    def unpack(typing: Any, handle: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(slot(context, builder, handle, values[0]))

        return struct_type(handle.dtype)(handle), emit

    return pack, unpack
