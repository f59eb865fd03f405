"""Benchmark problems, and the adapters for a user's own objective and bounds."""

from islands.problems.classic import ackley, rastrigin, rosenbrock, sphere
from islands.problems.problem import Problem

__all__ = ["Problem", "ackley", "rastrigin", "rosenbrock", "sphere"]
