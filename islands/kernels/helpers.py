"""Functions that only kernels call, compiled no further than a kernel needs.

Numba optimises each function with all that it calls, and makes machine code of the lot, so the
time grows with the depth of the calls. A helper stays unoptimised until a kernel links it in.
Use ``jit.inline`` instead for code on lanes, which is fast only if it is merged into its caller.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from islands.kernels.jit import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForLinking(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Pipeline(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _ForLinking(target.codegen(), "helper"), *rest)
        self.state.flags.no_compile = True


class _Helper(CPUDispatcher):
    def get_call_template(self, args: Any, keywords: Any) -> Any:
        # Else every constant that is passed would get a version of its own.
        return super().get_call_template(tuple(map(types.unliteral, args)), keywords)

    def add_overload(self, compiled: Any) -> None:
        key = object()  # Numba finds a callee by its entry point, and a helper has none
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


def helper(function: Function) -> Function:
    """LLVM decides whether to merge ``function`` into its callers. Python cannot call it."""
    options = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **OPTIONS}
    return cast(Function, _Helper(function, targetoptions=options, pipeline_class=_Pipeline))
