"""The decorators that make kernels. ``compiler/`` does the work."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from islands._checks import SettingError
from islands.kernels import compiler

Function = TypeVar("Function", bound=Callable[..., Any])

if config.DISABLE_JIT:
    raise SettingError("islands needs Numba's compiler for its kernels; unset NUMBA_DISABLE_JIT")
_compiler = compiler.choose()


def inline(function: Function) -> Function:
    """Compile a function that is merged into the kernels that call it, as code on lanes must be."""
    return cast(Function, _compiler.callee(function, forceinline=True))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. LLVM decides whether to merge it into them."""
    return cast(Function, _compiler.callee(function))


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls. It releases the GIL and is cached on disk."""
    return cast(Function, _compiler.entry_point(function))


def c_function(function: Callable[..., Any], signature: Any, unrolled: bool = True) -> Any:
    """Compile ``function`` now, to be called through its ``address``. It is cached on disk."""
    return _compiler.c_function(function, signature, unrolled)


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Whether the disk cache could hold ``function``, and is known to have nothing of it."""
    return bool(_compiler.awaits_caching(function))


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at ``address``, which returns nothing, with a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), operands)
        return context.get_dummy_value()

    return types.void(address, arguments), emit


@functools.cache
def warn_if_uncached() -> None:
    """Warn, once in a process, if Numba finds no folder in which it can keep the kernels."""
    if not _compiler.can_cache(kernel):
        warnings.warn(
            "no cache folder is writable, so every run compiles its kernels again; set "
            "NUMBA_CACHE_DIR to a folder that you can write in",
            RuntimeWarning,
            stacklevel=4,
        )
