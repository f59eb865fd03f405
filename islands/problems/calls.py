"""Checking what the user's functions return, and describing how they fail."""

import contextlib
import numbers
import signal
import sys
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import shown

Values = NDArray[np.float64]


class ObjectiveError(ValueError):
    """A function returned something other than the real numbers due. This is never skipped."""


class EvaluationCrashError(RuntimeError):
    """The objective ends its process at a point, or tries to."""


class EvaluationTimeoutError(TimeoutError):
    """An objective that keeps its own time limit has reached it."""


def is_numba(fun: Any) -> bool:
    """Whether ``fun`` is compiled by Numba. This does not import Numba."""
    dispatchers = sys.modules.get("numba.core.dispatcher")
    return dispatchers is not None and isinstance(fun, dispatchers.Dispatcher)


def real_array(returned: Any) -> Values | None:
    """A float64 copy, or None if ``returned`` does not hold real numbers."""
    try:
        values = np.asarray(returned)
    except (TypeError, ValueError):
        return None
    if values.dtype.kind not in "biuf":
        return None
    values = values.astype(np.float64)
    if isinstance(returned, np.ndarray) and hasattr(returned, "mask"):
        values[np.ma.getmaskarray(returned)] = np.nan  # what lies under a mask is no value
    return values


def one_value(returned: Any) -> float:
    """The one real number that a pointwise objective returned."""
    if isinstance(returned, int | np.floating | numbers.Real):
        return float(returned)
    values = real_array(returned)
    if values is None and hasattr(returned, "__float__") and not hasattr(returned, "dtype"):
        with contextlib.suppress(TypeError, ValueError):  # a SymPy expression, or a Decimal
            return float(returned)
    if values is None or values.size != 1:
        raise ObjectiveError(
            f"the objective must return one real number, of shape (), but returned "
            f"{_described(returned, values)}"
        )
    return float(values.item())


def several_values(returned: Any, *shape: int) -> list[Any]:
    """The values of several objectives at one point, or at some points, row after row."""
    is_plain = type(returned) in (tuple, list) and (len(returned),) == shape
    if is_plain and all(isinstance(each, float) for each in returned):
        return list(returned)
    # A tuple has a column for each objective. Its shape cannot tell, since a batch may be square.
    is_columns = len(shape) == 2 and type(returned) is tuple
    values = real_array(returned)
    values = values.T if is_columns and values is not None else values
    if values is not None and not values.ndim and np.isnan(values):
        values = np.full(shape, np.nan)
    if values is None or values.shape != shape:
        raise ObjectiveError(
            f"with {shape[-1]} objectives the objective must return real numbers of shape {shape}, "
            f"but returned {_described(returned, values)}"
        )
    return list(values.ravel().tolist())


def with_constraints(returned: Any, shape: tuple[int, ...]) -> tuple[Any, Values]:
    """The two parts of what an objective with ``n_constraints`` returned. ``shape`` is g's."""
    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    limits = real_array(returned[1]) if is_pair else None
    refuse_truth_values(returned[1] if is_pair else None)
    allowed = (shape, shape[:-1]) if shape[-1] == 1 else (shape,)
    if limits is None or limits.shape not in allowed:
        raise ObjectiveError(
            f"with n_constraints={shape[-1]} the objective must return (f, g), with real numbers "
            f"of shape {shape} in g, but returned {shown(returned)}"
        )
    return returned[0], limits.reshape(shape)


def refuse_truth_values(limits: Any) -> None:
    """True would count as 1, which is violated, and would not tell the search by how much."""
    cells = limits if isinstance(limits, list | tuple) else [limits]
    for cell in cells:
        if isinstance(cell, list | tuple):
            refuse_truth_values(cell)
        elif isinstance(cell, bool) or getattr(getattr(cell, "dtype", None), "kind", "") == "b":
            raise ObjectiveError(
                f"a constraint must be a number, but is the truth value {shown(cell)}. For a >= b "
                "give b - a, which is at most 0 where that holds"
            )


def as_failure(error: Exception | SystemExit) -> Exception:
    """The user's code must not end the caller with ``sys.exit``, but a signal's handler may."""
    if isinstance(error, Exception):
        return error
    handlers = {getattr(signal.getsignal(n), "__code__", None) for n in signal.valid_signals()}
    if any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__)):
        raise error
    failure = EvaluationCrashError(f"the function called sys.exit({error.code!r})")
    failure.__cause__ = error
    return failure


def batch_values(returned: Any, values: Any, shape: tuple[int, ...]) -> Any:
    """The values for points of ``shape``. ``values`` is ``returned`` as an array, if it is one."""
    if (
        values is None
        or values.dtype.kind not in "biuf"
        or values.shape not in (shape[:1], (shape[0], 1))
    ):
        raise ObjectiveError(
            f"with batch=True the objective must return real numbers of shape ({shape[0]},) "
            f"for points of shape {shape}, but returned {_described(returned, values)}"
        )
    return values.reshape(shape[0])


def _described(returned: Any, values: Any) -> str:
    if isinstance(returned, Mapping):
        return f"{shown(returned)}; name the output to optimise with objectives="
    return shown(returned) + ("" if values is None else f", of shape {values.shape}")


def listed(points: NDArray[Any]) -> str:
    """Points in full precision, for a message."""
    return np.array2string(
        points, separator=", ", floatmode="unique", threshold=200, max_line_width=10_000
    )


def annotate(error: BaseException, note: str) -> None:
    """``add_note``, which Python 3.10 lacks."""
    error.__dict__.setdefault("__notes__", []).append(note)


def summary_of(error: BaseException) -> str:
    """An exception in a line, for the list of failed points."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:1000]
