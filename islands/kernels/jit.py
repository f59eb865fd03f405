"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from islands.kernels.pipeline import Callee, EntryPipeline, UnrollingPipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it assumes that no value is NaN. No reference counts: kernels never allocate.
OPTIONS = {"error_model": "numpy", "_nrt": False}


def inline(function: Function) -> Function:
    """Compile a function that is merged into the kernels that call it."""
    return cast(Function, Callee(function, forceinline=True, **OPTIONS))


def kernel(function: Function) -> Function:
    """Compile an entry point that Python calls. It releases the GIL and is cached on disk."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": EntryPipeline}
    compiled = numba.njit(**options, **OPTIONS)(function)
    # Numba would search all installed packages for extensions, which no kernel uses.
    compiled._compilation_chain_init_hook = lambda: None
    _cache_on_disk(compiled, function)
    return cast(Function, compiled)


def c_function(function: Callable[..., Any], signature: Any, unrolled: bool = True) -> CFunc:
    """Compile ``function`` now, to be called through its address. It is cached on disk."""
    pipeline = UnrollingPipeline if unrolled else EntryPipeline
    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS), pipeline)
    _cache_on_disk(compiled, function)
    compiled.compile()
    return compiled


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Whether the disk cache could hold ``function``, and has nothing of it."""
    with contextlib.suppress(Exception):  # no folder is writable, or the index is damaged
        return not _DiskCache(function)._cache_file._load_index()
    return False


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at ``address``, which returns nothing, with a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), operands)
        return context.get_dummy_value()

    return types.void(address, arguments), emit


class _DiskCache(FunctionCache):
    """Numba's cache, with a wider stamp and a quicker start."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba's own stamp covers the kernel's file, but not the helpers that it inlines.
        self._cache_file._source_stamp = _sources_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, which takes 0.4 s. Kernels that never
        # allocate need none of it. A damaged file is as good as a missing one.
        with contextlib.suppress(Exception):
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk must not end a run
            super().save_overload(signature, compiled)


def _cache_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    # Numba raises when no cache folder is writable; every process then compiles for itself.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _DiskCache(function)


@functools.cache
def warn_if_uncached() -> None:
    """Warn, once in a process, if Numba finds no folder in which it can keep the kernels."""
    try:
        _DiskCache(kernel)
    except RuntimeError:
        warnings.warn(
            "no cache folder is writable, so every run compiles its kernels again; set "
            "NUMBA_CACHE_DIR to a folder that you can write in",
            RuntimeWarning,
            stacklevel=4,
        )


@functools.cache
def _sources_digest() -> str:
    digest = hashlib.sha256()
    for folder in ("kernels", "methods"):
        for source in sorted((Path(__file__).parents[1] / folder).rglob("*.py")):
            if "cuda" not in (source.stem, source.parent.name):  # Numba compiles none of that
                digest.update(source.read_bytes())
    return digest.hexdigest()
