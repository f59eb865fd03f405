"""Methods whose every step is compiled, so that a season with a compiled objective is one call."""

import functools
import math
import threading
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands.kernels import structs
from islands.kernels.jit import c_function
from islands.kernels.lanes import WIDTH
from islands.methods.base import (
    Cohort,
    CohortContext,
    Counts,
    Method,
    State,
    Trace,
    migrant_width,
    scored_width,
)
from islands.methods.compiled import folding, season
from islands.methods.compiled.state import NOISE_BLOCK, STEP
from islands.problems.box import Box

_BATCH_NUMBERS, _LARGEST_BATCH = 2**16, 256
_MOST_BYTES = 2**31 - 1  # NumPy's limit on an element of a structured array


class Compiled(Method):
    """The settings of such a method: its struct, its step, and what a new island starts with."""

    default_islands: ClassVar[int] = 1
    takes_proxies: ClassVar[bool] = True
    struct: ClassVar[type[structs.Struct]]
    step: ClassVar[Any]
    takes_width: ClassVar[bool] = True
    runs_asynchronously: ClassVar[bool] = True
    #: Roughly how long its step takes to compile, so that the longest can be started first.
    compile_seconds: ClassVar[float] = 2.0

    @abstractmethod
    def shapes(self, size: int, dim: int, n: int, batch: int) -> structs.Shapes:
        """Those of the method's own arrays, when ``n`` of the ``dim`` variables are free.

        ``batch`` is the most points that are proposed at once.
        """

    def wide_form(self) -> "Compiled":
        """The method whose struct and step give batches of a set width. By default it is this."""
        return self

    def settings(self, context: CohortContext) -> dict[str, Any]:
        """The fields that do not start as zero."""
        return {}

    def free(self, context: CohortContext) -> NDArray[np.bool_]:
        """The variables that the method moves."""
        return np.asarray(context.box.lower < context.box.upper)

    def recommended(self, states: State) -> NDArray[np.float64] | None:
        """For a noisy function, a better guess at the minimum than each island's best point."""
        return None

    def suffices(self, state: State, has_value: NDArray[np.bool_]) -> bool | None:
        """What :meth:`Cohort.suffices` is, for an island in ``state``."""
        return None

    def patience_among_repeats(self, dim: int) -> int:
        """If all variables are discrete, the evaluations without a gain after which an island is
        started anew. It is 0 for a method whose own restarts lead to new points."""
        return 0

    def largest_batch(self, size: int, dim: int) -> int:
        """The most points that are proposed at once."""
        return max(size, min(_LARGEST_BATCH, _BATCH_NUMBERS // dim))

    def check(self, size: int, dim: int, horizon: int | None) -> None:
        """An island must fit in one structured array."""
        self.check_width(size, dim, 0)

    def check_width(self, size: int, dim: int, width: int) -> None:
        """So must its batch."""
        if (needed := self._state_bytes(size, dim, width)) > _MOST_BYTES:
            raise SettingError(
                f"an island of {self.name} with island_size (nu) {size:,} and {dim:,} variables "
                f"needs {needed / 2**30:,.1f} GiB, and the limit is 2; "
                + ("lower concurrency" if width else self._smaller(dim))
            )

    def island_bytes(self, size: int, box: Box) -> int:
        """That of the state, and of a copy of the batch."""
        return self._state_bytes(size, box.dim) + 8 * self.largest_batch(size, box.dim) * box.dim

    def create(self, context: CohortContext) -> Cohort:
        """New islands."""
        return _Islands(self.wide_form() if context.width else self, context)

    def _smaller(self, dim: int) -> str:
        return "use more and smaller islands"

    def _state_bytes(self, size: int, dim: int, width: int = 0) -> int:
        shapes = self._all_shapes(size, dim, dim, width).values()
        numbers = sum(math.prod(each) if isinstance(each, tuple) else each for each in shapes)
        return 8 * numbers + 1024  # for the scalars

    def _all_shapes(
        self, size: int, dim: int, n: int, width: int = 0, shared: int = 0
    ) -> structs.Shapes:
        batch = max(self.largest_batch(size, dim), width)
        return {
            **dict.fromkeys(
                ("lower", "upper", "is_integer", "own_best", "arrival", "incumbent"), dim
            ),
            **dict.fromkeys(("value", "batch_order"), batch),
            **dict.fromkeys(("best_value", "order"), size),
            "free": n,
            "recent": (shared, scored_width(dim)),
            "position": (batch, dim),
            "best_position": (size, dim),
            "noise": max(batch, dim) + 2 * NOISE_BLOCK,
            **self.shapes(size, dim, n, batch),
        }


@functools.cache
def compiled_step(step: Callable[..., None]) -> Any:
    """A method's step as a C function."""
    return c_function(step, STEP, unrolled=False)


@functools.lru_cache(maxsize=32)
def _layout(
    method: Compiled, size: int, dim: int, n: int, width: int, shared: int
) -> tuple[np.dtype, NDArray[np.int64]]:
    return structs.layout(method.struct, method._all_shapes(size, dim, n, width, shared))


class _Islands(Cohort):
    _compiling = threading.Lock()  # of two compiled copies, the one that is dropped would be freed

    def __init__(self, method: Compiled, context: CohortContext) -> None:
        box, count, free = context.box, len(context.keys), np.flatnonzero(method.free(context))
        dtype, self._table = _layout(
            method, context.size, box.dim, len(free), context.width, context.shared
        )
        may_go_round = context.has_memo and len(context.discrete) == box.dim
        self._method = method
        self._context, self.fused = context, context.compiled is not None
        self._states = states = np.zeros(count, dtype)
        for name, value in {
            "key": context.keys,
            "is_single": box.dtype == np.float32,
            "free": free,
            **dict.fromkeys(("lower", "position"), box.lower),
            "upper": box.upper,
            "patience": method.patience_among_repeats(box.dim) * may_go_round,
            "bend": folding.BEND,
            **dict.fromkeys(
                ("best_value", "recent", "own_best", "own_best_value", "incumbent_value"), np.nan
            ),
            **method.settings(context),
        }.items():
            states[name] = value
        states["is_integer"][:, list(context.integers)] = True
        with self._compiling:
            step = compiled_step(type(method).step).address
        core = structs.inner_table(method.struct, self._table, "island")
        self._cohort = np.array(
            [
                states.ctypes.data,
                states.itemsize,
                count,
                self._table.ctypes.data,
                core.ctypes.data,
                step,
            ]
        )
        self._points = np.empty((count * dtype["value"].shape[0], box.dim))
        self._tile, self._values = np.empty((box.dim, WIDTH), box.dtype), np.empty(WIDTH)
        self.ask(np.ones(count, np.int64))  # scatter the first points
        states["best_position"] = states["position"][:, : context.size]
        if context.width:  # the population is then proposed a width at a time
            states["proposed"] = 0
            states["width"] = context.width

    def set_widths(self, widths: Counts) -> None:
        self._states["width"] = widths

    def ask(self, goals: Counts) -> tuple[NDArray[Any], Counts]:
        counts = np.empty(len(goals), np.int64)
        due = season.ask(self._cohort, goals, self._points, counts)
        return self._points[:due].astype(self._tile.dtype), counts

    def tell(self, values: NDArray[np.float64], counts: Counts, trace: Trace) -> None:
        season.tell(self._cohort, values, counts, trace.best, trace.start)

    def suffices(self, has_value: NDArray[np.bool_]) -> bool | None:
        return self._method.suffices(self._states, has_value)

    def evaluations(self) -> Counts:
        return self._states["evaluations"].copy()

    def advance(self, goals: Counts, allowance: int, trace: Trace) -> bool:
        assert self._context.compiled is not None
        buffers = self._tile, self._values
        return season.advance(
            self._cohort,
            *self._context.compiled,
            *buffers,
            goals,
            allowance,
            trace.best,
            trace.start,
        )

    def summarise(self) -> tuple[Counts, NDArray[np.float64]]:
        count, dim = len(self._states), len(self._tile)
        counts, migrants = np.empty((count, 2), np.int64), np.zeros((count, 2, migrant_width(dim)))
        self._own_bests = np.empty((count, scored_width(dim)))
        season.summarise(self._cohort, counts, migrants, self._own_bests)
        return counts, migrants

    def own_bests(self) -> NDArray[np.float64]:
        return self._own_bests

    def recent(self) -> NDArray[np.float64] | None:
        return self._states["recent"].copy() if self._context.shared else None

    def learn(self, samples: NDArray[np.float64]) -> None:
        if self._method.learns_from_others:
            season.learn(self._cohort, self._context.rows, samples)

    def show(self, row: int, scored: NDArray[np.float64]) -> None:
        alone = self._cohort.copy()
        alone[season.FIRST], alone[season.COUNT] = self._states[row:].ctypes.data, 1
        season.learn(alone, self._context.rows, np.insert(scored, 0, -1, axis=1))

    def recommendations(self, dim: int) -> NDArray[np.float64]:
        bests, own = super().recommendations(dim), self._method.recommended(self._states)
        if own is None:
            return bests
        return np.where(self._states["is_searching"][:, None], own, bests)

    def admit(self, sources: Counts, migrants: NDArray[np.float64]) -> None:
        season.admit(self._cohort, sources, migrants, self._context.proxies)

    def export(self) -> list[State]:
        return list(self._states.copy()[:, None])

    def restore(self, states: list[State]) -> None:
        given, own = np.concatenate(states), self._states
        if given.dtype == own.dtype:
            own[:] = given
            return
        # A stored state lacks the fields that its method has gained since. Those keep a new
        # island's values.
        for name in given.dtype.names or ():
            if name not in (own.dtype.names or ()) or given.dtype[name] != own.dtype[name]:
                raise SettingError("the checkpoint's islands have other fields than this method's")
            own[name] = given[name]
