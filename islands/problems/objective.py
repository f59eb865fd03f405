"""The checked description of a problem: all that a worker needs to know of it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError
from islands.kernels.cuda.sources import DeviceFunction
from islands.problems import calls
from islands.problems.box import Box
from islands.problems.constraints import Constraints
from islands.problems.current import Workspace
from islands.problems.forms import CudaObjective
from islands.problems.integer_repair import repair_integers
from islands.problems.outputs import Columns, Outputs
from islands.problems.problem import Problem
from islands.problems.repair import repair
from islands.problems.space import Space
from islands.problems.variables import Integers


class Told(NamedTuple):
    """What the objective gave at some points, as the user reports it."""

    values: NDArray[np.float64]
    limits: NDArray[np.float64]  # (points, n_constraints)
    outputs: Columns

    def part(self, rows: NDArray[Any]) -> "Told":
        """Some of the points."""
        outputs = {name: column[rows] for name, column in self.outputs.items()}
        return Told(self.values[rows], self.limits[rows], outputs)


class EarlierRows(NamedTuple):
    """Evaluations that the user has made before."""

    numbers: NDArray[np.float64]  # the rows as they were given
    told: Told
    points: NDArray[np.float64]  # each point's numbers once; before a run, the best come first
    means: Told
    digest: Any  # for a checkpoint's identity
    is_trusted: bool  # else they only suggest where to start
    scores: NDArray[np.float64] = np.empty(0)  # of the points
    starts: int = 0  # how many of the points lead the objective's guesses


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
    outputs: Outputs | None = None  # if `fun` returns them by name
    signs: tuple[float, ...] = (1.0,)  # for each objective; -1 to maximise it
    reference: tuple[float, ...] | None = None  # with several, in the user's signs
    is_noisy: bool = False
    has_residuals: bool = False  # the value is the sum of their squares
    earlier: EarlierRows | None = None
    workspace: Workspace = Workspace()  # noqa: RUF009

    @functools.cached_property
    def sign(self) -> float:
        """That of the one objective. Several have none in common, and count as minimised."""
        return 1.0 if self.has_several else self.signs[0]

    @functools.cached_property
    def has_several(self) -> bool:
        """Whether there is more than one objective."""
        return len(self.signs) > 1

    @property
    def columns(self) -> list[str]:
        """The names of the objectives in the table of evaluations."""
        if not self.has_several:
            return ["fun"]
        return list(
            self.outputs.objectives if self.outputs else map("f{}".format, range(len(self.signs)))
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
    def is_bare(self) -> bool:
        """Whether a method's points go to the function as they are, and one number comes back."""
        is_changed = self.space or self.integers or self.outputs or self.is_noisy
        is_changed = is_changed or self.has_residuals or self.has_several
        return not (is_changed or self.is_screened or self.timeout)

    @functools.cached_property
    def is_direct(self) -> bool:
        """Whether that number is the point's score as it is, too."""
        return self.is_bare and self.sign > 0

    @functools.cached_property
    def returns_constraints(self) -> bool:
        """Whether what ``fun`` returns can make a point infeasible."""
        return bool(self.n_constraints or (self.outputs and self.outputs.required))

    @functools.cached_property
    def is_constrained(self) -> bool:
        """Whether a point can be infeasible."""
        return bool(self.constraints or self.returns_constraints)

    @functools.cached_property
    def returns_more(self) -> bool:
        """Whether ``fun`` returns more than its value, which the result then has too."""
        return bool(self.n_constraints or self.outputs or self.has_several)

    @property
    def is_screened(self) -> bool:
        """Whether there is more to a point's outcome than a call of the function for its value."""
        return self.is_constrained or bool(self.earlier and self.earlier.is_trusted)

    @property
    def is_rugged(self) -> bool:
        """Whether there are steps or cliffs, on which a gradient is of little use."""
        has_steps = self.integers or (self.space and self.space.is_discrete.any())
        return bool(has_steps) or self.is_constrained

    @property
    def is_discrete(self) -> bool:
        """Whether every variable is an integer or a choice, or is fixed."""
        if not (self.integers or self.space):
            return False
        return self.size < math.inf or len(self.discrete_coordinates()) == self.box.dim

    @property
    def merges_points(self) -> bool:
        """Whether the space is discrete, and equalities move different proposals to one point."""
        return self.repairs_integers and self.is_discrete

    @property
    def repairs_integers(self) -> bool:
        """Whether integers may have to step onto an equality."""
        return bool(self.integers and self.constraints and self.constraints.has_equality)

    @functools.cached_property
    def size(self) -> float:
        """The number of points that there are; infinite unless every variable is discrete."""
        if self.space:
            return self.space.size
        if not self.integers:
            return 1 if self.is_fixed else math.inf
        low, high = self.ranges()
        counts = np.where(self._is_whole, high - low + 1, np.where(low < high, np.inf, 1))
        return float(math.prod(counts.tolist()))

    def every_point(self) -> NDArray[Any]:
        """The coordinates of all :attr:`size` points."""
        if self.space:
            return self.coordinates(self.space.every_number())
        low, high = self.ranges()
        counts = (high - low + 1).astype(np.int64)
        strides = np.append(1, counts[:-1].cumprod())
        return self.coordinates(low + np.arange(int(self.size))[:, None] // strides % counts)

    def variables(self) -> Mapping[str, Any]:
        """By name, as tables have them."""
        names = (f"x{d}" for d in range(self.box.dim))
        return self.space.variables if self.space else dict.fromkeys(names)

    def names(self) -> list[str]:
        """The user's for each variable. Those of different options may be the same."""
        return self.space.names if self.space else list(self.variables())

    def ranges(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lowest and the highest number of each variable."""
        if self.space:
            return self.space.low, self.space.high
        low, high, is_whole = self.bounds.lower, self.bounds.upper, self._is_whole
        return np.where(is_whole, np.ceil(low), low), np.where(is_whole, np.floor(high), high)

    def contains(self, numbers: NDArray[Any]) -> NDArray[np.bool_]:
        """Which rows of the variables' numbers are points of the search space."""
        low, high = self.ranges()
        is_allowed = (low <= numbers) & (numbers <= high)
        if self.space:
            return np.asarray(is_allowed.all(axis=1) & self.space.is_on_steps(numbers))
        return np.all(is_allowed & ~(self._is_whole & (numbers != np.floor(numbers))), axis=1)

    def numbers(self, points: NDArray[Any]) -> NDArray[np.float64]:
        """The variables' numbers at decoded points."""
        return self.space.numbers(points) if self.space else points.astype(np.float64, copy=False)

    def coordinates(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """The reverse of :meth:`numbers`. A point out of range comes to the nearest wall."""
        space = self.space
        points = space.coordinates(numbers.clip(space.low, space.high)) if space else numbers
        inside = np.maximum(points.astype(self.box.dtype, copy=False), self.box.lower)
        return np.asarray(np.minimum(inside, self.box.upper, out=inside))

    def discrete_coordinates(self) -> tuple[int, ...]:
        """Those of integers and choices."""
        if self.space:
            return self.space.discrete_coordinates()
        return tuple(self.integers.which.tolist()) if self.integers else ()

    def snapped(self, points: NDArray[Any]) -> NDArray[Any]:
        """For each of a method's points, the one that stands for all with the same numbers."""
        points = points.copy()
        if self.integers:
            self.integers.round(points)
        return self.space.coordinates(self.space.numbers(points)) if self.space else points

    def presented(self, numbers: NDArray[Any]) -> Any:
        """Rows of the variables' numbers as the user sees them: an array, or dicts."""
        if self.space and self.space.is_named:
            return self.space.values(numbers)
        return numbers.astype(self.box.dtype, copy=False)

    def listed(self, points: NDArray[Any]) -> str:
        """One decoded point or several, for a message."""
        seen = self.presented(self.numbers(np.atleast_2d(points)))
        seen = seen[0] if points.ndim == 1 else seen
        return calls.listed(seen) if isinstance(seen, np.ndarray) else repr(seen)

    def raise_unless_skipped(self, error: Exception) -> None:
        """A wrong return type or setting is a mistake that no other point would mend."""
        if not self.skips_errors or isinstance(error, calls.ObjectiveError | SettingError):
            raise error

    @functools.cached_property
    def earlier_rows(self) -> dict[bytes, int]:
        """The trusted earlier points, by the bytes of the numbers that their coordinates give."""
        if not (self.earlier and self.earlier.is_trusted):
            return {}
        numbers = self.numbers(self.coordinates(self.earlier.points))
        return {row.tobytes(): index for index, row in enumerate(numbers)}

    @functools.cached_property
    def _is_whole(self) -> NDArray[np.bool_]:
        if self.space:
            return self.space.is_whole
        return np.isin(np.arange(self.box.dim), self.integers.which if self.integers else [])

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
        constraints = self.constraints and self.constraints.without_code()
        space = self.space and Space.from_description(self.space.description())
        return replace(self, fun=None, args=(), constraints=constraints, space=space)

    def for_memo(self) -> "Objective":
        """The same, but with what :meth:`decode` needs to tell which proposals are one point."""
        bare = self.without_code()
        return replace(bare, constraints=self.constraints) if self.merges_points else bare
