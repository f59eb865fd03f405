"""A barrier for kernels in several threads or processes, which anyone can close.

It is one word of shared memory: the arrivals so far, and a bit that says it is closed. Once closed
it counts no more, so all parties agree on the last meeting that was complete.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from islands.kernels.helpers import helper
from islands.kernels.jit import kernel
from islands.kernels.pointers import Pointer, pointer_to

_CLOSED = 1 << 62
_CLOCK_MONOTONIC = 1
# A party that waits first offers its core to others, which takes about a microsecond if nobody
# wants it. After that it naps, and after about three seconds it closes the barrier itself.
_YIELDS, _NAPS, _NAP_MICROSECONDS = 5_000, 20_000, 100


@intrinsic
def _read(typing: Any, word: Pointer) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(values[0], "acquire", 8, typ=cgutils.intp_t)

    return types.int64(word), emit


@intrinsic
def _replace(typing: Any, word: Pointer, old: Any, new: Any) -> Any:
    """Set ``word`` to ``new`` if it is still ``old``, and say if it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*values, "seq_cst"), 1)

    return types.boolean(word, types.int64, types.int64), emit


def _call_libc(builder: Any, name: str, *arguments: Any) -> None:
    if sys.platform == "linux":  # elsewhere a barrier has one party, which never waits
        kind = ir.FunctionType(cgutils.int32_t, [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def _rest(typing: Any, is_nap: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_else(values[0]) as (napping, yielding):
            with napping:
                _call_libc(builder, "usleep", cgutils.int32_t(_NAP_MICROSECONDS))
            with yielding:
                _call_libc(builder, "sched_yield")
        return context.get_dummy_value()

    return types.void(types.boolean), emit


@intrinsic
def _nanoseconds(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        reading = cgutils.alloca_once(builder, ir.ArrayType(cgutils.intp_t, 2), zfill=True)
        _call_libc(builder, "clock_gettime", cgutils.int32_t(_CLOCK_MONOTONIC), reading)
        seconds, rest = cgutils.unpack_tuple(builder, builder.load(reading))
        return builder.add(builder.mul(seconds, cgutils.intp_t(10**9)), rest)

    return types.int64(), emit


@helper
def meet(barrier: NDArray[np.int64], arrivals: int) -> tuple[bool, float]:
    """Arrive, and wait for ``arrivals`` in all. Return whether they came, and the seconds waited.

    If they came, what each party wrote before it arrived can be read.
    """
    word = pointer_to(barrier, (0,))
    seen = _read(word)
    while seen < _CLOSED and not _replace(word, seen, seen + 1):
        seen = _read(word)
    began = _nanoseconds()
    for waits in range(_CLOSED):
        seen = _read(word)
        if seen >= arrivals:
            break
        _rest(waits >= _YIELDS)
        if waits > _YIELDS + _NAPS:
            _replace(word, seen, seen | _CLOSED)
    return seen & ~_CLOSED >= arrivals, (_nanoseconds() - began) * 1e-9


@kernel
def close(barrier: NDArray[np.int64]) -> int:
    """Let no more meetings come about, and return the number of arrivals."""
    word = pointer_to(barrier, (0,))
    seen = _read(word)
    while not _replace(word, seen, seen | _CLOSED):
        seen = _read(word)
    return int(seen & ~_CLOSED)
