"""Compiling with Numba's decorators alone. It has the functions of ``tuned``."""

from collections.abc import Callable
from typing import Any

import numba

from islands.kernels.compiler import OPTIONS


def callee(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only compiled code calls."""
    return numba.njit(**options, **OPTIONS)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """A function that Python calls."""
    return numba.njit(nogil=True, cache=can_cache(function), **OPTIONS)(function)


def c_function(function: Callable[..., Any], signature: Any, unrolled: bool) -> Any:
    """A function that is called through its address. Numba decides what to unroll."""
    return numba.cfunc(signature, cache=can_cache(function), **OPTIONS)(function)


def can_cache(function: Callable[..., Any]) -> bool:
    """Whether Numba finds a folder in which to keep ``function``."""
    try:
        numba.njit(cache=True)(function)
    except RuntimeError:
        return False
    return True


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Numba has no public way to ask, so no compiling is shared out to other processes."""
    return False
