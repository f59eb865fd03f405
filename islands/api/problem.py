"""The keywords that describe the problem, and the :class:`Objective` that they lead to."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.api import arguments
from islands.api.earlier.rows import read_earlier
from islands.api.keywords import Keywords
from islands.problems.box import Box, as_reals
from islands.problems.constraints import DEFAULT_TOLERANCE, Constraints
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective
from islands.problems.outputs import Outputs
from islands.problems.problem import Problem
from islands.problems.program import Program
from islands.problems.space import Space
from islands.problems.space_parsing import parse_space
from islands.problems.variables import Integers, parse_guesses


def parse_objective(given: Keywords, on_cpu: bool, stored_space: Any = None) -> Objective:
    """Check them. ``on_cpu`` says that the islands will not have to be on a GPU.

    A resumed run keeps the coordinates that its ``stored_space`` describes.
    """
    fun, dtype = given.fun, arguments.parse_dtype(given.dtype)
    args, space = _args(given), _space(given, on_cpu)
    if space and stored_space:
        space = space.anchored_as(stored_space)
    bounds = space.box() if space else _bounds(given)
    integers = Integers.parse(space.integrality() if space else given.integrality, bounds, dtype)
    box = (integers.widened(bounds) if integers else bounds).astype(dtype)
    x0 = _coordinates_of_x0(space, given.x0) if space and given.x0 is not None else given.x0
    objective = Objective(
        fun=fun,
        bounds=bounds,
        box=box,
        args=args,
        batch=given.batch or isinstance(fun, Problem),
        guesses=parse_guesses(x0, bounds, box),
        integers=integers,
        constraints=Constraints.parse(given.constraints, given.equality_tol, box, space),
        skips_errors=given.on_error == "skip",
        timeout=given.eval_timeout,
        space=space,
        n_constraints=given.n_constraints,
        signs=tuple(-1.0 if each else 1.0 for each in np.atleast_1d(given.maximize)),
        reference=given.reference and tuple(given.reference),
        is_noisy=given.noisy,
        has_residuals=given.residuals,
    )
    if isinstance(given.objectives, int):
        for name in set(objective.columns) & set(objective.variables()):
            raise SettingError(f"variable {name!r} has the name of an objective's column")
    elif given.objectives is not None:
        objective = dataclasses.replace(objective, outputs=_outputs(given, objective))
    if isinstance(fun, Program):
        objective = _with_program(given, objective, fun)
    if given.equality_tol and not _has_equality(objective):
        raise SettingError("equality_tol needs a constraint or a requirement that is an equality")
    if given.earlier is None:
        return objective
    return dataclasses.replace(objective, earlier=read_earlier(given.earlier, objective))


def _args(given: Keywords) -> tuple[Any, ...]:
    """The further arguments of ``fun``, which is checked too."""
    fun, args = given.fun, given.args
    if not (callable(fun) or isinstance(fun, PerWorker | CudaObjective)):
        raise SettingError(f"fun must be callable, got {shown(fun)}")
    args = tuple(args) if isinstance(args, tuple | list) else () if args is None else (args,)
    if args and isinstance(fun, Problem | CudaObjective):
        raise SettingError(f"a {type(fun).__name__.strip('_')} takes no args, got {shown(args)}")
    return args


def _space(given: Keywords, on_cpu: bool) -> Space | None:
    """None if a box will do. On a GPU, a huge one is searched as it is."""
    if not isinstance(given.fun, Problem | CudaObjective):
        space = parse_space(given.bounds, given.x0, given.integrality)
        return space if space and (on_cpu or space.is_named or space.has_open_side) else None
    if (
        given.n_constraints
        or given.objectives
        or given.residuals
        or isinstance(given.bounds, Mapping)
    ):
        raise SettingError(
            "named variables, n_constraints, objectives and residuals need a Python function"
        )
    return None


def _bounds(given: Keywords) -> Box:
    if isinstance(given.fun, Problem):
        return given.fun.box if given.bounds is None else Box.parse(given.bounds, given.fun.dim)
    if given.bounds is None:
        raise SettingError("bounds are needed: a (low, high) pair for each variable, or else x0")
    return Box.parse(given.bounds)


def _coordinates_of_x0(space: Space, x0: Any) -> NDArray[np.float64]:
    numbers = space.read(x0, "x0") if space.is_named else np.atleast_2d(as_reals(x0))
    for row, d in np.argwhere(~((space.low <= numbers) & (numbers <= space.high)))[:1]:
        name, variable = list(space.variables.items())[d]
        raise SettingError(f"x0 has {numbers[row, d]:g} for {name!r}, outside {variable!r}")
    if not space.is_on_steps(np.where(space.is_whole & ~space.has_step, space.low, numbers)).all():
        raise SettingError(f"x0 must lie on its variables' steps, got {shown(x0)}")
    return space.coordinates(numbers)


def _with_program(given: Keywords, objective: Objective, program: Program) -> Objective:
    """A program keeps its own time limit, so that it can say what it had printed by then."""
    for name in ("args", "batch", "n_constraints"):
        if getattr(given, name):
            raise SettingError(
                f"a Program takes no {name}; for limits on its outputs, use require="
            )
    if objective.outputs is None and (objective.has_several or objective.has_residuals):
        raise SettingError("a Program's outputs have names, so give them as objectives=")
    needed = objective.outputs.needed if objective.outputs else []
    bound = program.for_problem(objective.names(), needed, given.eval_timeout)
    return dataclasses.replace(objective, fun=bound, timeout=None)


def _outputs(given: Keywords, objective: Objective) -> Outputs:
    tolerance = given.equality_tol or DEFAULT_TOLERANCE[objective.box.dtype.name]
    variables = frozenset(objective.variables())
    return Outputs(
        tuple(np.array(given.objectives, ndmin=1).tolist()),
        dict(given.require or {}),
        tolerance,
        variables,
    )


def _has_equality(objective: Objective) -> bool:
    required = objective.outputs.required.values() if objective.outputs else ()
    is_required = any(low == high for low, high in required)
    return is_required or bool(objective.constraints and objective.constraints.has_equality)
