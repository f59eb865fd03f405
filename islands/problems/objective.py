"""The checked description of a problem: all that a worker needs to know of it."""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, choice, flag, real, shown
from islands.kernels.cuda.sources import DeviceFunction
from islands.problems import calls
from islands.problems.box import Box
from islands.problems.constraints import Constraints
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.problem import Problem
from islands.problems.repair import repair
from islands.problems.variables import Integers, parse_guesses

if TYPE_CHECKING:
    from islands.kernels.tiles import CompiledObjective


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
    ) -> "Objective":
        """Check the arguments of ``minimize`` that describe the problem."""
        if not (callable(fun) or isinstance(fun, PerWorker | CudaObjective)):
            raise SettingError(f"fun must be callable, got {shown(fun)}")
        args = tuple(args) if isinstance(args, tuple | list) else () if args is None else (args,)
        if args and isinstance(fun, Problem | CudaObjective):
            raise SettingError(
                f"a {type(fun).__name__.strip('_')} takes no args, got {shown(args)}"
            )
        if isinstance(fun, Problem):
            given = fun.box if bounds is None else Box.parse(bounds, fun.dim)
        elif bounds is None:
            raise SettingError("bounds are needed: a (low, high) pair for each variable")
        else:
            given = Box.parse(bounds)
        integers = Integers.parse(integrality, given, dtype)
        box = (integers.widened(given) if integers else given).astype(dtype)
        return cls(
            fun=fun,
            bounds=given,
            box=box,
            args=args,
            batch=flag("batch", batch) or isinstance(fun, Problem),
            guesses=parse_guesses(x0, given, box),
            integers=integers,
            constraints=Constraints.parse(constraints, equality_tol, box),
            skips_errors=choice("on_error", on_error, ("raise", "skip")) == "skip",
            timeout=eval_timeout
            if eval_timeout is None
            else real("eval_timeout", eval_timeout, 0, open_low=True),
        )

    @property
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
    def is_fixed(self) -> bool:
        """Whether the bounds leave no choice."""
        return not (self.box.lower < self.box.upper).any()

    @property
    def is_direct(self) -> bool:
        """Whether a method's points go to the function as they are, and its values come back so."""
        return not (self.integers or self.constraints or self.timeout)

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
        if not calls.is_numba(self.fun):
            return None
        from islands.kernels import user  # Numba is slow to import, and most workers need none

        return user.fuse(self.fun, self.args, self.box.dim, self.box.dtype)

    def device_function(self) -> DeviceFunction | None:
        """The function in CUDA C++, if there is one."""
        if isinstance(self.fun, CudaObjective):
            return self.fun.function
        return self.problem.device_function() if self.problem else None

    def decode(self, points: NDArray[Any]) -> NDArray[Any]:
        """The user's points for a method's: rounded, and moved onto the equalities."""
        decoded = points.astype(self.box.dtype)
        if self.integers:
            self.integers.round(decoded)
        if self.constraints:
            free = self.box.lower < self.box.upper
            free[self.integers.which if self.integers else []] = False
            repair(self.constraints, decoded, self.box, np.flatnonzero(free))
        return decoded

    def without_code(self) -> "Objective":
        """All that islands need to propose points, for a process that never evaluates one."""
        constraints = self.constraints and replace(self.constraints, parts=())
        return replace(self, fun=None, args=(), constraints=constraints)
