"""The checked description of a problem: all that a worker needs to know of it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, choice, flag, real, shown, whole
from islands.kernels.cuda.sources import DeviceFunction
from islands.problems import calls
from islands.problems.box import Box, as_reals
from islands.problems.constraints import Constraints
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.integer_repair import repair_integers
from islands.problems.problem import Problem
from islands.problems.repair import repair
from islands.problems.space import Space
from islands.problems.variables import Integers, parse_guesses

if TYPE_CHECKING:
    from islands.kernels.tiles import CompiledObjective

_WORST_RETURNED = 1e100


class Earlier(NamedTuple):
    """Evaluations that the user has made before."""

    points: NDArray[Any]
    outcomes: NDArray[np.float64]  # each point's value, then its constraints


@dataclass(frozen=True, eq=False)
class Objective:
    """Methods search ``box``; :meth:`decode` turns their points into the user's."""

    fun: Any
    bounds: Box  # as given
    box: Box
    args: tuple[Any, ...]
    batch: bool
    guesses: NDArray[Any]
    integers: Integers | None
    constraints: Constraints | None
    skips_errors: bool
    timeout: float | None
    space: Space | None = None  # if so, `bounds` and `box` are those of its coordinates
    n_constraints: int = 0  # that `fun` returns beside its value
    sign: float = 1.0  # -1 to maximise
    is_noisy: bool = False
    earlier: Earlier | None = None
    repairs_integers: bool = False
    is_adapted: bool = False  # whether `adapts` made a difference

    @classmethod
    def parse(
        cls,
        fun: Any,
        bounds: Any,
        dtype: np.dtype,
        *,
        args: Any = (),
        batch: Any = False,
        x0: Any = None,
        integrality: Any = None,
        constraints: Any = None,
        equality_tol: Any = None,
        on_error: Any = "raise",
        eval_timeout: Any = None,
        n_constraints: Any = 0,
        maximize: Any = False,
        noisy: Any = False,
        on_cpu: bool = True,
        adapts: bool = True,
    ) -> "Objective":
        """Check the arguments of ``minimize`` that describe the problem.

        Unless it ``adapts``, a huge box and an equality are taken as checkpoints of format 1 took
        them: at no scale of their own, and with no repair of integers.
        """
        if not (callable(fun) or isinstance(fun, PerWorker | CudaObjective)):
            raise SettingError(f"fun must be callable, got {shown(fun)}")
        args = tuple(args) if isinstance(args, tuple | list) else () if args is None else (args,)
        if args and isinstance(fun, Problem | CudaObjective):
            raise SettingError(
                f"a {type(fun).__name__.strip('_')} takes no args, got {shown(args)}"
            )
        n_constraints = whole("n_constraints", n_constraints, 0, 10**6)
        is_ready_made = isinstance(fun, Problem | CudaObjective)
        if is_ready_made and (n_constraints or isinstance(bounds, Mapping)):
            raise SettingError("named variables and n_constraints need a Python function")
        space = None if is_ready_made else Space.parse(bounds, x0, integrality, adapts and on_cpu)
        if (space or n_constraints or noisy) and not on_cpu:
            raise SettingError(
                "named variables, open bounds, n_constraints and noisy need device='cpu'"
            )
        if space:
            given, integrality = space.box(), space.integrality()
            x0 = None if x0 is None else _coordinates_of_x0(space, x0)
        elif isinstance(fun, Problem):
            given = fun.box if bounds is None else Box.parse(bounds, fun.dim)
        elif bounds is None:
            raise SettingError(
                "bounds are needed: a (low, high) pair for each variable, or else x0"
            )
        else:
            given = Box.parse(bounds)
        integers = Integers.parse(integrality, given, dtype)
        box = (integers.widened(given) if integers else given).astype(dtype)
        parsed = Constraints.parse(constraints, equality_tol, box, space, adapts)
        repairs_integers = bool(adapts and integers and parsed and parsed.has_equality)
        is_scaled = parsed and any(part.scale is not None for part in parsed.parts)
        return cls(
            space=space,
            n_constraints=n_constraints,
            sign=-1.0 if flag("maximize", maximize) else 1.0,
            is_noisy=flag("noisy", noisy),
            repairs_integers=repairs_integers,
            is_adapted=bool(repairs_integers or is_scaled or (space and adapts)),
            fun=fun,
            bounds=given,
            box=box,
            args=args,
            batch=flag("batch", batch) or isinstance(fun, Problem),
            guesses=parse_guesses(x0, given, box),
            integers=integers,
            constraints=parsed,
            skips_errors=choice("on_error", on_error, ("raise", "skip")) == "skip",
            timeout=eval_timeout
            if eval_timeout is None
            else real("eval_timeout", eval_timeout, 0, open_low=True),
        )

    @functools.cached_property
    def problem(self) -> Problem | None:
        """The built-in problem, if that is what this is."""
        return self.fun if isinstance(self.fun, Problem) else None

    @property
    def name(self) -> str:
        """A name for reports."""
        if self.problem:
            return self.problem.name
        named = self.fun.func if isinstance(self.fun, functools.partial) else self.fun
        return str(getattr(named, "__name__", type(named).__name__))

    @property
    def is_built_in(self) -> bool:
        """Whether none of the user's code takes part, so that an evaluation is surely cheap."""
        return self.problem is not None and self.is_direct

    @property
    def holdings(self) -> tuple[Any, ...]:
        """The user's objects among which there may be arrays on a GPU."""
        return (self.fun, self.args) if self.batch and not self.problem else ()

    @property
    def is_fixed(self) -> bool:
        """Whether the bounds leave no choice."""
        return self.box.is_point

    @functools.cached_property
    def is_direct(self) -> bool:
        """Whether a method's points go to the function as they are, and its values come back so."""
        is_changed = self.space or self.integers or self.sign < 0 or self.is_noisy
        return not (is_changed or self.is_screened or self.timeout)

    @property
    def is_constrained(self) -> bool:
        """Whether a point can be infeasible."""
        return bool(self.constraints or self.n_constraints)

    @property
    def is_screened(self) -> bool:
        """Whether there is more to a point's outcome than a call of the function for its value."""
        return self.is_constrained or self.earlier is not None

    @property
    def is_rugged(self) -> bool:
        """Whether there are steps or cliffs, on which a gradient is of little use."""
        has_steps = self.integers or (self.space and self.space.is_whole.any())
        return bool(has_steps) or self.is_constrained

    @property
    def is_discrete(self) -> bool:
        """Whether every variable is an integer or a choice, or is fixed."""
        if not (self.integers or self.space):
            return False
        low, high = self.ranges()
        return bool((self._is_whole() | (low == high)).all())

    @property
    def merges_points(self) -> bool:
        """Whether the space is discrete, and equalities move different proposals to one point."""
        return self.repairs_integers and self.is_discrete

    @functools.cached_property
    def size(self) -> float:
        """The number of points that there are; infinite unless every variable is discrete."""
        if not (self.integers or self.space):
            return 1 if self.is_fixed else math.inf
        low, high = self.ranges()
        counts = np.where(self._is_whole(), high - low + 1, np.where(low < high, np.inf, 1))
        return float(math.prod(counts.tolist()))

    def every_point(self) -> NDArray[Any]:
        """The coordinates of all :attr:`size` points."""
        low, high = self.ranges()
        counts = (high - low + 1).astype(np.int64)
        strides = np.append(1, counts[:-1].cumprod())
        return self.coordinates(low + np.arange(int(self.size))[:, None] // strides % counts)

    def variables(self) -> Mapping[str, Any]:
        """By name, as tables have them."""
        names = (f"x{d}" for d in range(self.box.dim))
        return self.space.variables if self.space else dict.fromkeys(names)

    def ranges(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lowest and the highest number of each variable."""
        if self.space:
            return self.space.low, self.space.high
        low, high, is_whole = self.bounds.lower, self.bounds.upper, self._is_whole()
        return np.where(is_whole, np.ceil(low), low), np.where(is_whole, np.floor(high), high)

    def contains(self, numbers: NDArray[Any]) -> NDArray[np.bool_]:
        """Which rows of the variables' numbers are points of the search space."""
        low, high = self.ranges()
        is_allowed = (low <= numbers) & (numbers <= high)
        return np.all(is_allowed & ~(self._is_whole() & (numbers != np.floor(numbers))), axis=1)

    def numbers(self, points: NDArray[Any]) -> NDArray[np.float64]:
        """The variables' numbers at decoded points."""
        return self.space.numbers(points) if self.space else points.astype(np.float64)

    def coordinates(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """The reverse of :meth:`numbers`."""
        points = self.space.coordinates(numbers) if self.space else numbers
        return np.clip(points.astype(self.box.dtype), self.box.lower, self.box.upper)

    def presented(self, points: NDArray[Any]) -> Any:
        """Decoded points as the user sees them: rows of an array, or dicts."""
        if self.space is None:
            return points
        numbers = self.space.numbers(points)
        return self.space.values(numbers) if self.space.is_named else numbers.astype(self.box.dtype)

    def listed(self, points: NDArray[Any]) -> str:
        """One decoded point or several, for a message."""
        seen = self.presented(np.atleast_2d(points))
        seen = seen[0] if points.ndim == 1 else seen
        return calls.listed(seen) if isinstance(seen, np.ndarray) else repr(seen)

    def violation(self, limits: NDArray[np.float64]) -> NDArray[np.float64]:
        """For rows of the constraints that ``fun`` returned, the largest excess over 0."""
        excess = np.where(np.isnan(limits), np.inf, limits).max(axis=1, initial=0.0)
        return np.minimum(excess, _WORST_RETURNED) + 0.0

    def screened_violation(self, totals: NDArray[np.float64]) -> NDArray[np.float64]:
        """``totals`` of ``constraints``, made to rank behind any violation that ``fun`` returns."""
        if not self.n_constraints:
            return totals.copy()
        behind = np.clip(totals, 10 / _WORST_RETURNED, _WORST_RETURNED) * _WORST_RETURNED**2
        return np.where(totals > 0, behind, totals)

    @functools.cached_property
    def earlier_rows(self) -> dict[bytes, int]:
        """The rows of :attr:`earlier`, by the bytes of their numbers."""
        numbers = self.numbers(self.earlier.points) if self.earlier else ()
        return {row.tobytes(): place for place, row in enumerate(numbers)}

    def _is_whole(self) -> NDArray[np.bool_]:
        if self.space:
            return self.space.is_whole
        return np.isin(np.arange(self.box.dim), self.integers.which if self.integers else [])

    def compiled(self) -> "CompiledObjective | None":
        """The form that CPU kernels call, if they may."""
        if not self.is_direct:
            return None
        if self.problem:
            return self.problem.compiled(self.box.dtype)
        if self.batch or self.skips_errors:
            return None
        return self.numba_form()

    def numba_form(self) -> "CompiledObjective | None":
        """A user's Numba function in the form that kernels call; None for any other."""
        if not calls.is_numba(self.fun) or self.space or self.n_constraints:
            return None
        from islands.kernels import user  # Numba is slow to import, and most workers need none

        return user.fuse(self.fun, self.args, self.box.dim, self.box.dtype)

    def device_function(self) -> DeviceFunction | None:
        """The function in CUDA C++, if there is one."""
        if isinstance(self.fun, CudaObjective):
            return self.fun.function
        return self.problem.device_function() if self.problem else None

    def decode(self, points: NDArray[Any]) -> NDArray[Any]:
        """The points to evaluate for a method's: rounded, and moved onto the equalities."""
        decoded = points.astype(self.box.dtype)
        if self.integers:
            self.integers.round(decoded)
        if self.constraints:
            free = self.box.lower < self.box.upper
            free[self.integers.which if self.integers else []] = False
            repair(self.constraints, decoded, self.box, np.flatnonzero(free))
            if self.repairs_integers and self.integers:
                repair_integers(self.constraints, decoded, points, self.integers)
        return decoded

    def without_code(self) -> "Objective":
        """All that islands need to propose points, for a process that never evaluates one."""
        constraints = self.constraints and replace(self.constraints, parts=())
        space = self.space and Space.from_description(self.space.description())
        return replace(self, fun=None, args=(), constraints=constraints, space=space)

    def for_memo(self) -> "Objective":
        """The same, but with what :meth:`decode` needs to tell which proposals are one point."""
        bare = self.without_code()
        return replace(bare, constraints=self.constraints) if self.merges_points else bare


def _coordinates_of_x0(space: Space, x0: Any) -> NDArray[np.float64]:
    numbers = space.read(x0, "x0") if space.is_named else np.atleast_2d(as_reals(x0))
    for row, d in np.argwhere(~((space.low <= numbers) & (numbers <= space.high)))[:1]:
        name, variable = list(space.variables.items())[d]
        raise SettingError(f"x0 has {numbers[row, d]:g} for {name!r}, outside {variable!r}")
    return space.coordinates(numbers)
