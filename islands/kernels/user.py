"""A user's Numba function as a compiled objective."""

import contextlib
import weakref
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaError

from islands.kernels.handles import accessors, new_handle
from islands.kernels.lanes import WIDTH
from islands.kernels.pointers import advance_pointer
from islands.kernels.subnormals import FLUSH_TO_ZERO, current_mode, set_mode
from islands.kernels.tiles import CompiledObjective, objective_signature

# Indices in a fused function's `data`. Compiled code cannot pass an exception on, so it sets a flag
# and notes the point. The packed arguments follow that point.
_HAS_RAISED, _SIGN, _POINT = range(3)

_wrappers: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


def fuse(
    fun: Any, args: tuple[Any, ...], dim: int, dtype: np.dtype, sign: float
) -> CompiledObjective | None:
    """``sign * fun(x, *args)`` for kernels to call; None if it has to be called from Python.

    The caller keeps ``args`` alive.
    """
    plain = (bool, int, float, np.number, np.ndarray)
    if not isinstance(fun, Dispatcher) or not all(isinstance(each, plain) for each in args):
        return None
    try:
        key = (dtype, numba.typeof(args))
        if key not in _wrappers.setdefault(fun, {}):
            _wrappers[fun][key] = _wrap(fun, numba.from_dtype(dtype), key[1])
    except (NumbaError, TypeError, ValueError):  # called from Python, it gets the better message
        return None
    wrapper, pack_args = _wrappers[fun][key]
    data = np.concatenate([np.zeros(_POINT + dim), new_handle(np.dtype(np.float64))])
    data[_SIGN] = sign
    if args:
        pack_args(data[_POINT + dim :], args)
    return CompiledObjective(wrapper.address, data)


def take_failed_point(fused: CompiledObjective, dim: int) -> Any:
    """The first point at which the function has raised since this was last asked, or None."""
    if not fused.data[_HAS_RAISED]:
        return None
    fused.data[_HAS_RAISED] = 0
    return fused.data[_POINT : _POINT + dim].copy()


def compile_for(fun: Any, *arguments: Any) -> None:
    """If ``fun`` is a Numba function, compile it for such arguments. Its call reports a failure."""
    if isinstance(fun, Dispatcher):
        with contextlib.suppress(NumbaError, TypeError, ValueError, RuntimeError):
            fun.compile(tuple(map(numba.typeof, arguments)))


def _wrap(fun: Any, real: Any, args_type: Any) -> tuple[Any, Any]:
    pack, unpack = accessors(lambda _: args_type)

    call = numba.njit(lambda x, args: fun(x, *args))  # Numba cannot unpack inside a try

    @numba.njit
    def guarded(x: Any, args: Any) -> tuple[bool, float]:
        try:
            return True, _real(call(x, args))
        except Exception:
            return False, np.nan

    def objective(tiles: Any, first: int, stop: int, dim: int, data: Any, out: Any) -> None:
        x, args = np.empty(dim, real), unpack(advance_pointer(data, _POINT + dim))
        mode, sign = current_mode(), data[_SIGN]
        set_mode(mode & ~FLUSH_TO_ZERO)  # as when the user calls it
        for i in range(first, stop):
            start = (i // WIDTH) * dim * WIDTH + i % WIDTH
            for d in range(dim):
                x[d] = tiles[start + d * WIDTH]
            returned, value = guarded(x, args)
            out[i] = sign * value
            if not returned and data[_HAS_RAISED] == 0:
                data[_HAS_RAISED] = 1
                for d in range(dim):
                    data[_POINT + d] = tiles[start + d * WIDTH]
        set_mode(mode)

    pack_args = numba.njit(_nrt=False)(lambda handle, args: pack(handle, args))
    return numba.cfunc(objective_signature(real))(objective), pack_args


@numba.extending.intrinsic
def _real(typing: Any, value: Any) -> Any:
    """A real number as float64. Anything else fails to compile."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], value, types.float64)

    is_real = isinstance(value, types.Float | types.Integer | types.Boolean)
    return (types.float64(value), emit) if is_real else None
