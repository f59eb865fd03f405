"""An external program as the objective."""

from islands.problems.program.program import Program, ProgramError

__all__ = ["Program", "ProgramError"]
