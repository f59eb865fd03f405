"""A vector of eight numbers as a Numba type, so that a kernel moves eight particles at once.

Operators work lane by lane. A scalar operand is spread over the lanes and takes their type, so
a float32 kernel stays in float32. Lanes never mix, hence results do not depend on how wide the
CPU's registers are. Nothing here can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

# For annotations only: such values exist inside compiled code.
Lanes: TypeAlias = Any

_INT32 = ir.IntType(32)


class LanesType(types.Type):
    """Values of float32, float64, uint32, uint64 or bool. ``shuffles.join`` widens them."""

    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"lanes({dtype}, {width})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


_WORDS = LanesType(types.uint64)
_DOUBLES = LanesType(types.float64)


def _lanes_among(*operands: Any) -> LanesType | None:
    """The one lanes type among ``operands``, if the others are scalars."""
    kinds = {each for each in operands if not isinstance(each, types.Number)}
    kind = kinds.pop() if len(kinds) == 1 else None
    return kind if isinstance(kind, LanesType) else None


def in_every_lane(context: Any, builder: Any, value: Any, source: Any, lanes: Any) -> Any:
    """Code generation that turns a scalar of type ``source`` into ``lanes``."""
    if source == lanes:
        return value
    scalar = context.cast(builder, value, source, lanes.dtype)
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, lanes.width)(None))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    lanes = _lanes_among(*kinds)
    pairs = zip(values, kinds, strict=True)
    return [in_every_lane(context, builder, value, kind, lanes) for value, kind in pairs]


def _define_operator(symbol: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(symbol)
    def typing(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            lanes = _lanes_among(left, right)
            return lanes and (LanesType(result, lanes.width) if result else lanes)

        return typer

    @lower_builtin(symbol, LanesType, LanesType)
    @lower_builtin(symbol, LanesType, types.Number)
    @lower_builtin(symbol, types.Number, LanesType)
    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = _operands(context, builder, signature.args, values)
        return emit(builder, left, right, not isinstance(left.type.element, ir.IntType))


def _arithmetic(on_floats: str, on_words: str) -> Callable[..., Any]:
    return lambda builder, a, b, real: getattr(builder, on_floats if real else on_words)(a, b)


def _comparison(symbol: str) -> Callable[..., Any]:
    """As in NumPy, a NaN compares false, except with ``!=``."""
    on_floats = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
    return lambda builder, a, b, real: getattr(builder, on_floats if real else "icmp_unsigned")(
        symbol, a, b
    )


for _name, _on_floats, _on_words in [
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", "udiv"),
    ("and", "and_", "and_"),
    ("or", "or_", "or_"),
    ("xor", "xor", "xor"),
    ("lshift", "shl", "shl"),
    ("rshift", "lshr", "lshr"),
]:
    _define_operator(getattr(operator, f"__{_name}__"), _arithmetic(_on_floats, _on_words))
    _define_operator(getattr(operator, f"__i{_name}__"), _arithmetic(_on_floats, _on_words))

for _name, _symbol in [
    ("lt", "<"),
    ("le", "<="),
    ("gt", ">"),
    ("ge", ">="),
    ("eq", "=="),
    ("ne", "!="),
]:
    _define_operator(getattr(operator, _name), _comparison(_symbol), types.boolean)


def llvm_function(name: str) -> Callable[..., Any]:
    """Code generation that applies one of LLVM's floating-point intrinsics to every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature.args, values)
        vector = operands[0].type
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector] * len(operands)),
            f"llvm.{name}.v{vector.count}f{signature.return_type.dtype.bitwidth}",
        )
        return builder.call(function, operands)

    return emit


@intrinsic
def fma(typing: Any, a: Lanes, b: Lanes, c: Lanes) -> Any:
    """``a * b + c``, rounded once where the CPU can."""
    lanes = _lanes_among(a, b, c)
    return lanes and (lanes(a, b, c), llvm_function("fmuladd"))


@intrinsic
def sqrt(typing: Any, a: Lanes) -> Any:
    """The square root."""
    return a(a), llvm_function("sqrt")


@intrinsic
def fabs(typing: Any, a: Lanes) -> Any:
    """The absolute value."""
    return a(a), llvm_function("fabs")


@intrinsic
def rint(typing: Any, a: Lanes) -> Any:
    """The nearest whole number, ties to even."""
    return a(a), llvm_function("rint")


@intrinsic
def floor(typing: Any, a: Lanes) -> Any:
    """The largest whole number that is not above."""
    return a(a), llvm_function("floor")


@intrinsic
def where(typing: Any, mask: Lanes, chosen: Lanes, otherwise: Lanes) -> Any:
    """``chosen`` in the lanes where ``mask`` holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0], *_operands(context, builder, signature.args[1:], values[1:])
        )

    lanes = _lanes_among(chosen, otherwise)
    return lanes and (lanes(mask, chosen, otherwise), emit)


def _as_integer(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@intrinsic
def count(typing: Any, mask: Lanes) -> Any:
    """The number of lanes where ``mask`` holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(_as_integer(builder, values[0]))

    return types.int64(mask), emit


@intrinsic
def as_bits(typing: Any, mask: Lanes) -> Any:
    """The number whose bit i says if ``mask`` holds in lane i."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_integer(builder, values[0])

    return types.int64(mask), emit


@intrinsic
def first_of(typing: Any, mask: Lanes) -> Any:
    """The first lane where ``mask`` holds; 64 if there is none."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(_as_integer(builder, values[0]), cgutils.false_bit)

    return types.int64(mask), emit


@intrinsic
def spread(typing: Any, scalar: Any) -> Any:
    """``scalar`` in every lane: reals and uint32 keep their type, the rest become uint64.

    Lanes stay as they are.
    """
    is_kept = isinstance(scalar, types.Float) or scalar == types.uint32
    lanes = _lanes_among(scalar) or (LanesType(scalar) if is_kept else _WORDS)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return in_every_lane(context, builder, values[0], signature.args[0], lanes)

    return lanes(scalar), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0 to ``WIDTH`` - 1, as uint64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_value_type(_WORDS)(list(range(WIDTH)))

    return _WORDS(), emit


@intrinsic
def convert(typing: Any, value: Lanes, like: Any) -> Any:
    """``value`` in the real type of ``like`` (lanes, an array or a scalar).

    Integers must be below 2**31: AVX2 has no conversion from wider ones.
    """
    lanes = LanesType(getattr(like, "dtype", like), value.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(lanes)
        if value == lanes:
            return values[0]
        if isinstance(value.dtype, types.Integer):
            narrow = builder.trunc(values[0], ir.VectorType(_INT32, value.width))
            return builder.sitofp(narrow, target)
        is_wider = lanes.dtype == types.float64
        return (builder.fpext if is_wider else builder.fptrunc)(values[0], target)

    return lanes(value, like), emit


def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@intrinsic
def to_bits(typing: Any, value: Lanes) -> Any:
    """The bits of float64 lanes, as uint64."""
    return _WORDS(_DOUBLES), _reinterpret


@intrinsic
def from_bits(typing: Any, bits: Lanes) -> Any:
    """The float64 lanes that have these bits."""
    return _DOUBLES(_WORDS), _reinterpret
