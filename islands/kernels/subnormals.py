"""Rounding subnormal results to zero for the length of a kernel.

A settled swarm's speeds and squared distances decay below 1e-308 and stay there, and x86 CPUs can
take a hundred times as long over such numbers. Other CPUs are left as they are.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from islands.kernels.jit import inline

FLUSH_TO_ZERO = 0x8000  # a bit of the MXCSR register

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


def _access(builder: Any, instruction: str, mode: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, mode)
    if _IS_X86:
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        name = f"llvm.x86.sse.{instruction}"
        builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [pointer])
    return builder.load(slot)


@intrinsic
def current_mode(typing: Any) -> Any:
    """This thread's floating-point mode."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _access(builder, "stmxcsr", cgutils.int32_t(0))

    return types.uint32(), emit


@intrinsic
def set_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's floating-point mode."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _access(builder, "ldmxcsr", values[0])
        return context.get_dummy_value()

    return types.void(types.uint32), emit


@inline
def flush_to_zero() -> int:
    """Start flushing. Give the result to :func:`set_mode` before leaving the kernel."""
    mode: int = current_mode()
    set_mode(mode | FLUSH_TO_ZERO)
    return mode
