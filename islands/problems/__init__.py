"""Benchmark problems, and the adapters for a user's own objective and bounds."""

from islands.problems.classic import ackley, rastrigin, rosenbrock, sphere
from islands.problems.problem import Problem
from islands.problems.suites.bbob import bbob
from islands.problems.suites.cec import cec2014
from islands.problems.suites.curob import curob

__all__ = ["Problem", "ackley", "bbob", "cec2014", "curob", "rastrigin", "rosenbrock", "sphere"]
