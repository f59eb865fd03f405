"""The objective in the form that CPU kernels call."""

from typing import TYPE_CHECKING

from islands.problems import calls
from islands.problems.objective import Objective

if TYPE_CHECKING:
    from islands.kernels.tiles import CompiledObjective


def fused_form(objective: Objective) -> "CompiledObjective | None":
    """What gives a method's kernels the scores of their points; None if Python has to."""
    if objective.problem:
        return objective.problem.compiled(objective.box.dtype) if objective.is_direct else None
    if objective.batch or objective.skips_errors or not objective.is_bare:
        return None
    return numba_form(objective, objective.sign)


def numba_form(objective: Objective, sign: float = 1.0) -> "CompiledObjective | None":
    """A user's Numba function times ``sign``; None for any other, or if it returns more."""
    if not calls.is_numba(objective.fun) or objective.space or objective.returns_more:
        return None
    from islands.kernels import user  # Numba is slow to import, and most workers need none

    return user.fuse(objective.fun, objective.args, objective.box.dim, objective.box.dtype, sign)
