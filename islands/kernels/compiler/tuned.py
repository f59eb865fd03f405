"""Compiling with the short pipeline, and a disk cache that follows a kernel's imports."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.lowering import Lower

from islands.kernels.compiler import OPTIONS
from islands.kernels.compiler.pipeline import Callee, EntryPipeline, UnrollingPipeline
from islands.kernels.compiler.stamps import stamp_of

# The methods that are overridden or called here. If one is missing, the import fails, rather than
# a kernel's compiling.
_NEEDED = (
    CompilerBase._compile_core,
    FunctionCache._load_overload,
    IndexDataCacheFile._load_index,
    JITCodeLibrary._finalize_final_module,
    JITCodeLibrary._get_module_for_linking,
    JITCodeLibrary._optimize_functions,
    Lower.fold_call_args,
    Lower.lower_binop,
    Lower.lower_setitem,
)


def callee(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only compiled code calls."""
    return Callee(function, **options, **OPTIONS)


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": EntryPipeline}
    compiled = numba.njit(**options, **OPTIONS)(function)
    # Numba would search all installed packages for extensions, which no kernel uses.
    compiled._compilation_chain_init_hook = lambda: None
    _cache_on_disk(compiled, function)
    return compiled


def c_function(function: Callable[..., Any], signature: Any, unrolled: bool) -> Any:
    """A function that is called through its address."""
    pipeline = UnrollingPipeline if unrolled else EntryPipeline
    compiled = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS), pipeline)
    _cache_on_disk(compiled, function)
    compiled.compile()
    return compiled


def can_cache(function: Callable[..., Any]) -> bool:
    """Whether Numba finds a folder in which to keep ``function``."""
    try:
        _DiskCache(function)
    except RuntimeError:
        return False
    return True


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Whether the disk cache could hold ``function``, and has nothing of it."""
    with contextlib.suppress(Exception):  # no folder is writable
        return not _DiskCache(function)._cache_file._load_index()
    return False


class _CheckedFile(IndexDataCacheFile):
    """Numba writes its index first and reuses a data file's name, so each file says what it is."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        stamp, own_key, data = super().load(key) or (None, None, None)
        return data if (stamp, own_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):  # a damaged one is written anew
            return super()._load_index()
        return {}


class _DiskCache(FunctionCache):
    """Numba's cache, with a wider stamp and a quicker start."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba's own stamp covers the kernel's file, but not the helpers that it inlines.
        stamp = stamp_of(Path(function.__code__.co_filename))
        self._cache_file = _CheckedFile(self._cache_path, self._impl.filename_base, stamp)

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
