"""An element of a structured array, as kernels see it: by attribute, at any shapes.

Numba's own structs have their arrays' shapes in their type, so each dimension would be compiled
anew. Here the type has only the names, and a table gives each field's offset and shape.
"""

import functools
import math
import typing
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import builtin_registry
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from islands.kernels.compiler import arrays

Vector = Annotated[NDArray[np.float64], np.float64, 1]
Matrix = Annotated[NDArray[np.float64], np.float64, 2]
Indices = Annotated[NDArray[np.int64], np.int64, 1]
Shapes = Mapping[str, int | tuple[int, ...]]

_COLUMNS = 3  # of a table: the offset in bytes, the rows and the columns


class Struct:
    """A subclass annotates its fields as numbers, as the arrays above, or as another struct.

    An inner struct's fields lie among the outer one's, so all their names must differ.
    """


@functools.cache
def _fields(struct: Any) -> dict[str, Any]:
    """Each field's Numba type, in the order of the table. An inner struct precedes its fields."""
    fields: dict[str, Any] = {}
    for name, hint in typing.get_type_hints(struct, include_extras=True).items():
        if typing.get_origin(hint) is Annotated:
            element, ndim = hint.__metadata__
            fields[name] = types.Array(from_dtype(element), ndim, "C")
        elif issubclass(hint, Struct):
            fields |= {name: _View(hint), **_fields(hint)}
        else:
            fields[name] = from_dtype(np.dtype(hint))
    return fields


def layout(struct: Any, shapes: Shapes) -> tuple[np.dtype, NDArray[np.int64]]:
    """The structured type whose arrays have ``shapes``, and its table."""
    stored, table, offset = [], [], 0
    for name, kind in _fields(struct).items():
        shape = tuple(np.atleast_1d(shapes[name]).tolist()) if isinstance(kind, types.Array) else ()
        table.append((offset, *shape, 1, 1)[:_COLUMNS])
        if not isinstance(kind, _View):
            element = getattr(kind, "dtype", kind)
            stored.append((name, "int64" if element == types.boolean else element.name, shape))
            offset += 8 * math.prod(shape)
    dtype = np.dtype(stored)
    assert dtype.itemsize == offset  # NumPy wraps at 2 GiB, silently
    return dtype, np.array(table, np.int64)


def inner_table(struct: Any, table: NDArray[np.int64], name: str) -> NDArray[np.int64]:
    """The part of ``table`` through which the inner struct ``name`` can be viewed."""
    return table[1 + list(_fields(struct)).index(name) :]


def viewer(struct: type[Struct]) -> Any:
    """A compiled ``view(address, table)``, from the addresses of an element and of a table."""

    @intrinsic
    def view(typing: Any, address: Any, table: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            seen = cgutils.create_struct_proxy(signature.return_type)(context, builder)
            seen.data = builder.inttoptr(values[0], cgutils.voidptr_t)
            seen.table = builder.inttoptr(values[1], cgutils.intp_t.as_pointer())
            return seen._getvalue()

        return _View(struct)(types.intp, types.intp), emit

    return view


class _View(types.Type):
    def __init__(self, struct: Any) -> None:
        self.struct = struct
        super().__init__(f"View[{struct.__module__}.{struct.__name__}]")


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: _View) -> None:
        members = [("data", types.voidptr), ("table", types.CPointer(types.intp))]
        super().__init__(manager, view, members)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _View

    def generic_resolve(self, view: _View, name: str) -> Any:
        return _fields(view.struct).get(name)


def _place(context: Any, builder: Any, view: _View, value: Any, name: str) -> tuple[Any, list[Any]]:
    """A pointer to the field's first number, and its shape."""
    fields = _fields(view.struct)
    data, table = builder.extract_value(value, 0), builder.extract_value(value, 1)
    first, count = _COLUMNS * list(fields).index(name), 1 + getattr(fields[name], "ndim", 0)
    row = [builder.load(builder.gep(table, [cgutils.intp_t(first + i)])) for i in range(count)]
    for entry in row:  # so that a store to a field does not make loops read the table again
        entry.set_metadata("invariant.load", builder.module.add_metadata([]))
    element = context.get_data_type(_stored_as(fields[name]))
    return builder.bitcast(builder.gep(data, row[:1]), element.as_pointer()), row[1:]


def _stored_as(kind: Any) -> Any:
    return types.int64 if kind == types.boolean else getattr(kind, "dtype", kind)


@builtin_registry.lower_getattr_generic(_View)
def _get(context: Any, builder: Any, view: _View, value: Any, name: str) -> Any:
    kind = _fields(view.struct)[name]
    if isinstance(kind, _View):
        first = _COLUMNS * (1 + list(_fields(view.struct)).index(name))
        table = builder.gep(builder.extract_value(value, 1), [cgutils.intp_t(first)])
        return builder.insert_value(value, table, 1)
    pointer, shape = _place(context, builder, view, value, name)
    if not isinstance(kind, types.Array):
        return context.cast(builder, builder.load(pointer), _stored_as(kind), kind)
    return arrays.build(context, builder, kind, pointer, shape)


@builtin_registry.lower_setattr_generic(_View)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (view, given), (value, number) = signature.args, values
    pointer, _ = _place(context, builder, view, value, name)
    builder.store(
        context.cast(builder, number, given, _stored_as(_fields(view.struct)[name])), pointer
    )
