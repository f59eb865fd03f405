"""Shorter ways from Numba's IR to LLVM's, for what kernels do most. The meaning is Numba's."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.errors import LoweringError
from numba.core.lowering import Lower
from numba.extending import intrinsic

from islands.kernels.compiler import arrays, ranges


def _extreme(beats: Any) -> Any:
    @intrinsic
    def extreme(typing: Any, a: Any, b: Any) -> Any:
        kind = typing.unify_types(types.unliteral(a), types.unliteral(b))

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            return builder.select(compare(builder, values[::-1]), values[1], values[0])

        return (kind(kind, kind), emit) if isinstance(kind, types.Number | types.Boolean) else None

    return extreme


#: ``min`` and ``max`` of two numbers. Numba compiles its own as a function for each pair of types.
EXTREMES = {min: _extreme(operator.lt), max: _extreme(operator.gt)}

_operators: dict[tuple[Any, ...], tuple[Any, Any]] = {}


class ShortLower(Lower):
    """Whatever has no short way here takes Numba's."""

    def lower_block(self, block: Any) -> None:
        """Numba prepares an error message for each statement, which takes a long time."""
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Raise | ir.StaticRaise | ir.DynamicRaise):
                raise LoweringError("a kernel cannot raise: no caller would hear of it", self.loc)
            try:
                self.lower_inst(statement)
            except Exception as error:
                raise LoweringError(f"{error!r} in {statement}", self.loc) from error
        self.post_block(block)

    def lower_call(self, result: Any, expression: Any) -> Any:
        """A range, or a call of a function that cannot raise, whose status needs no check."""
        kind, signature = self.typeof(expression.func.name), self.fndesc.calltypes[expression]
        is_range = getattr(kind, "typing_key", None) is range and result == types.range_state64_type
        if not (is_range or getattr(getattr(kind, "dispatcher", None), "cannot_raise", False)):
            return super().lower_call(result, expression)
        given = expression.args, expression.vararg, expression.kws
        values = self.fold_call_args(kind, signature, *given)
        if is_range:
            return ranges.build(self.context, self.builder, values)
        value = self._call(kind.dispatcher.overloads[signature.args], values)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def _call(self, callee: Any, values: list[Any]) -> Any:
        context, builder, described = self.context, self.builder, callee.fndesc
        context.add_linking_libs([callee.library])
        function = context.declare_function(builder.module, described)
        value, error = (cgutils.alloca_once(builder, arg.type.pointee) for arg in function.args[:2])
        arguments = context.get_arg_packer(described.argtypes).as_arguments(builder, values)
        builder.call(function, [value, error, *arguments])
        if described.restype == types.none:
            return context.get_dummy_value()
        return context.get_returned_value(builder, described.restype, builder.load(value))

    def lower_binop(self, result: Any, expression: Any, symbol: Any) -> Any:
        """Numba resolves an operator's types again at each use, up to four times."""
        if symbol in (operator.pow, operator.ipow):  # a constant exponent becomes multiplications
            return super().lower_binop(result, expression, symbol)
        signature, typing = self.fndesc.calltypes[expression], self.context.typing_context
        if (key := (symbol, signature.args)) not in _operators:
            function = typing.resolve_value_type(symbol)
            _operators[key] = function, function.get_call_type(typing, signature.args, {})
        operands = map(self._load_as, (expression.lhs, expression.rhs), signature.args)
        value = self.context.get_function(*_operators[key])(self.builder, tuple(operands))
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_expr(self, result: Any, expression: Any) -> Any:
        """A step of a loop over a range, an array's length, or one of its elements or rows."""
        if expression.op in ranges.STEPS and self._is_of_range(expression.value):
            step = ranges.STEPS[expression.op]
            value = step(self.context, self.builder, self.loadvar(expression.value.name))
            return self.context.cast(self.builder, value, ranges.TYPES[expression.op], result)
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if pointer := self._pointer(expression.value, index):
                return self._item(result, expression, pointer)
        elif expression.op == "call" and len(expression.args) == 1:
            (argument,) = expression.args
            is_len = getattr(self.typeof(expression.func.name), "typing_key", None) is len
            if is_len and arrays.is_plain(self.typeof(argument.name)):
                length = arrays.extent(self.builder, self.loadvar(argument.name), 0)
                return self.context.cast(self.builder, length, types.intp, result)
        return super().lower_expr(result, expression)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        """One element of an array."""
        kind, index_type = self.typeof(target.name), self.typeof(index.name)
        is_element = getattr(kind, "ndim", 0) == getattr(index_type, "count", 1)
        if is_element and (pointer := self._pointer(target, index)):
            return self.builder.store(self._load_as(value, kind.dtype), pointer)
        return super().lower_setitem(target, index, value, signature)

    def _is_of_range(self, variable: Any) -> bool:
        """Whether it is a range of int64, its iterator, or the outcome of a step of that."""
        kind = self.typeof(variable.name)
        if kind == ranges.TYPES["iternext"]:
            return self._is_of_range(self.func_ir.get_definition(variable).value)
        return kind in (types.range_state64_type, types.range_iter64_type)

    def _load_as(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _pointer(self, array: Any, index: Any) -> Any:
        """Where ``array[index]`` starts; None unless it is a plain array at whole numbers."""
        kind, builder = self.typeof(array.name), self.builder
        if index is None or not arrays.is_plain(kind):
            return None
        index_type = self.typeof(index.name)
        is_tuple = isinstance(index_type, types.BaseTuple)
        kinds = list(index_type) if is_tuple else [index_type]
        if not (kinds and all(isinstance(each, types.Integer) for each in kinds)):
            return None
        value, given, indices = self.loadvar(array.name), self.loadvar(index.name), []
        parts = cgutils.unpack_tuple(builder, given, len(kinds)) if is_tuple else [given]
        for axis, (part, each) in enumerate(zip(parts, kinds, strict=True)):
            part = self.context.cast(builder, part, each, types.intp)
            if each.signed and getattr(each, "literal_value", -1) < 0:
                from_end = builder.add(part, arrays.extent(builder, value, axis))
                part = builder.select(builder.icmp_signed("<", part, part.type(0)), from_end, part)
            indices.append(part)
        return arrays.start_of(builder, kind, value, indices)

    def _item(self, result: Any, expression: Any, pointer: Any) -> Any:
        kind, builder = self.typeof(expression.value.name), self.builder
        if not isinstance(result, types.Array):
            return self.context.cast(builder, builder.load(pointer), kind.dtype, result)
        array, axes = self.loadvar(expression.value.name), range(kind.ndim - result.ndim, kind.ndim)
        shape = [arrays.extent(builder, array, axis) for axis in axes]
        return arrays.build(self.context, builder, result, pointer, shape)
