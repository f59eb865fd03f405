"""Pointers into arrays, and reading and writing lanes through them. Nothing is checked."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from islands.kernels.compiler import arrays
from islands.kernels.lanes import WIDTH, Lanes, LanesType, in_every_lane

# For annotations only: such values exist inside compiled code.
Pointer: TypeAlias = Any


def _lanes_in(memory: Any) -> LanesType:
    return LanesType(types.uint64 if memory.dtype == types.int64 else memory.dtype)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Where ``memory[index]`` starts. A short tuple selects a row; nothing is checked."""
    (memory_type, index_type), (memory, index) = kinds[:2], values[:2]
    if isinstance(memory_type, types.CPointer):
        return builder.gep(memory, [context.cast(builder, index, index_type, types.intp)])
    if memory_type.layout != "C":
        raise TypeError("lanes are read from C-contiguous arrays only")
    parts = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    indices = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    return arrays.start_of(builder, memory_type, memory, indices)


@intrinsic
def pointer_to(typing: Any, array: Any, index: Any) -> Any:
    """A pointer to the start of ``array[index]``, for a tuple ``index``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _address(context, builder, signature.args, values)

    return types.CPointer(array.dtype)(array, index), emit


@intrinsic
def load(typing: Any, memory: Any, index: Any) -> Any:
    """``WIDTH`` values from ``memory[index]`` on: an array and a tuple, or a pointer and an int."""
    lanes = _lanes_in(memory)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(lanes)
        start = _address(context, builder, signature.args, values)
        return builder.load(builder.bitcast(start, vector.as_pointer()), align=4, typ=vector)

    return lanes(memory, index), emit


@intrinsic
def store(typing: Any, memory: Any, index: Any, value: Lanes) -> Any:
    """Write ``value`` where :func:`load` would read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, signature.args, values)
        builder.store(values[2], builder.bitcast(start, values[2].type.as_pointer()), align=4)
        return context.get_dummy_value()

    lanes = _lanes_in(memory)
    return types.void(memory, index, lanes), emit


@intrinsic
def gather(typing: Any, pointer: Pointer, offsets: Lanes) -> Any:
    """``pointer[offsets]``, one value a lane. A scalar offset serves every lane."""
    lanes = LanesType(pointer.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(offsets, LanesType):
            scalar = builder.load(_address(context, builder, signature.args, values))
            return in_every_lane(context, builder, scalar, pointer.dtype, lanes)
        result = ir.Constant(context.get_value_type(lanes), ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            source = builder.gep(values[0], [builder.extract_element(values[1], lane)])
            result = builder.insert_element(result, builder.load(source), lane)
        return result

    return lanes(pointer, offsets), emit


@intrinsic
def advance_pointer(typing: Any, pointer: Pointer, offset: Any) -> Any:
    """``pointer`` moved on by ``offset`` values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _address(context, builder, signature.args, values)

    return pointer(pointer, offset), emit


@intrinsic
def pointer_like(typing: Any, pointer: Pointer, like: Pointer) -> Any:
    """``pointer``, as one to the type that ``like`` points to."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], values[1].type)

    return like(pointer, like), emit


def disguise(builder: Any, pointer: Any) -> Any:
    """Code generation for ``pointer``, such that LLVM cannot tell what it points to."""
    identity = ir.FunctionType(pointer.type, [pointer.type])
    call = builder.asm(identity, "", "=r,0", [pointer], side_effect=False)
    call.attributes.add("readnone")  # so that it can leave a loop
    call.attributes.add("nounwind")
    return call


@intrinsic
def disguised(typing: Any, pointer: Pointer) -> Any:
    """``pointer``, such that LLVM cannot tell that the two are one.

    It would turn "load, choose, store" at one address into a masked store, which AMD's CPUs take
    twenty times as long over.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return disguise(builder, values[0])

    return pointer(pointer), emit
