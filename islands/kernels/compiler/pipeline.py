"""Numba's compiler, cut down to what kernels need, since a first run waits for it.

Numba optimises each function three times, with all that it calls, and makes machine code of each.
Here only an entry point is optimised, once, after the functions that it calls are linked in.
Kernels have no closures, ``with``, exceptions or array expressions, so those passes are left out.
So is static single assignment: a variable has one type, that which holds all that it is given.
"""

import functools
import sys
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import CPUDispatcher

from islands._lazy import collector_paused
from islands.kernels.compiler.lowering import EXTREMES, ShortLower

# LLVM optimises a function again inside each caller that it is merged into. So one that has more
# instructions than this, before any optimisation, stays apart.
_LARGEST_MERGED = 250


@functools.cache
def announce() -> None:
    """Tell someone at a terminal, once, why nothing seems to happen."""
    if sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty():
        print(
            "islands: compiling kernels, which later runs will reuse", file=sys.stderr, flush=True
        )


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _callees(self) -> list[Any]:
        """All that it reaches, callers first: the linker takes only what is called so far."""
        found: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in found:
                    if isinstance(callee, _Unlinked):
                        visit(callee)
                    found[callee] = None

        visit(self)
        return list(reversed(found))

    def _link_callees(self, module: Any) -> None:
        for callee in self._callees():
            module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)


class _Unlinked(_Library):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            size = sum(len(block.instructions) for block in function.blocks)
            if size > _LARGEST_MERGED and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba's own compiler builds."""
        module = super()._get_module_for_linking().clone()
        self._link_callees(module)
        return module


class _Linked(_Library):
    unrolls = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:  # else half of the vectors that spill straddle lines
                function.attributes.alignstack = 64
                function.attributes.add("nounwind")  # llvmlite omits an alignment that is alone
        super().add_ir_module(module)

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        self._link_callees(module)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                # LLVM may now change how it is called. An "internal" one would keep its symbol,
                # and the loader would give that to other Numba code which calls the same function.
                function.linkage = "private"
        tuning = binding.create_pipeline_tuning_options(speed_level=3 if self.unrolls else 2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = self.unrolls
        passes = binding.create_pass_builder(self._codegen._tm, tuning)
        module.verify()
        passes.getModulePassManager().run(module, passes)
        self._finalize_final_module()


class _Typing:
    """A typing context that remembers what operators and built-in functions resolve to."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._known: dict[tuple[Any, ...], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, types.Dispatcher):
            return self._context.resolve_function_type(function, args, keywords)
        if not self._known.get(key := (function, *args)):
            self._known[key] = self._context.resolve_function_type(function, args, keywords)
        return self._known[key]


_typing = functools.cache(_Typing)


@register_pass(mutates_CFG=False, analysis_only=False)
class _UseExtremes(FunctionPass):
    _name = "islands_use_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                found = state.func_ir._definitions[call.func.name]
                is_global = len(found) == 1 and isinstance(found[0], ir.Global)
                if is_global and len(call.args) == 2 and found[0].value in (min, max):
                    found[0].value = EXTREMES[found[0].value]
                    found[0].name = f"{found[0].name} of two"
        return True


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name = "islands_lowering"
    lowering_class = ShortLower


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = PassManager("islands")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            _UseExtremes,
            untyped_passes.GenericRewrites,
            typed_passes.NopythonTypeInference,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(each)
        manager.finalize()
        self.state.typingctx = _typing(self.state.typingctx)
        return [manager]


class EntryPipeline(_Pipeline):
    """For a function that becomes machine code. Its loops are vectorised, but not unrolled."""

    unrolls = False

    def _compile_core(self) -> Any:
        announce()
        state = self.state
        state.library = _Linked(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.unrolls = self.unrolls
        state.library.enable_object_caching()
        with collector_paused():
            return super()._compile_core()


class UnrollingPipeline(EntryPipeline):
    """With all of LLVM's optimisations, which take about twice as long."""

    unrolls = True


class _CalleePipeline(_Pipeline):
    def _compile_core(self) -> Any:
        self.state.library = _Unlinked(self.state.targetctx.codegen(), "helper")
        self.state.flags.no_compile = True
        return super()._compile_core()


class Callee:
    """A function that only compiled code calls.

    Its dispatcher is made when a caller is compiled. A process that finds its kernels on disk
    would spend a twentieth of its start on hundreds of them.
    """

    def __init__(self, function: Any, **options: Any) -> None:
        self.py_func = function
        self._options = options

    @functools.cached_property
    def _dispatcher(self) -> "_CalleeDispatcher":
        return _CalleeDispatcher(self.py_func, **self._options)

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_


class _CalleeDispatcher(CPUDispatcher):
    cannot_raise = True  # see ShortLower.lower_call

    def __init__(self, function: Any, **options: Any) -> None:
        options |= {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_CalleePipeline)

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """Else every constant that is passed would get a version of its own."""
        return super().get_call_template(tuple(map(types.unliteral, args)), keywords)

    def add_overload(self, compiled: Any) -> None:
        """Numba finds a callee by its entry point, and this has none."""
        key = object()
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        # Whatever is kept of the IR would be walked by every collection, and again at exit.
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None
        kept = compiled._replace(entry_point=key, type_annotation=None, metadata=None)
        self.overloads[tuple(compiled.signature.args)] = kept
