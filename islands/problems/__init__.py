"""Benchmark problems, and the adapters for a user's own objective and bounds."""

from typing import TYPE_CHECKING

from islands._lazy import lazy_names

if TYPE_CHECKING:
    from islands.problems.classic import ackley, rastrigin, rosenbrock, sphere
    from islands.problems.problem import Problem
    from islands.problems.suites.bbob import bbob
    from islands.problems.suites.cec import cec2014
    from islands.problems.suites.curob import curob

__all__ = ["Problem", "ackley", "bbob", "cec2014", "curob", "rastrigin", "rosenbrock", "sphere"]

__getattr__, __dir__ = lazy_names(
    globals(),
    {
        "classic": "ackley rastrigin rosenbrock sphere",
        "problem": "Problem",
        "suites.bbob": "bbob",
        "suites.cec": "cec2014",
        "suites.curob": "curob",
    },
)
