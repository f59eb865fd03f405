"""Search methods. Each is one file, and one entry of :data:`METHODS`."""

from collections.abc import Callable

from islands._checks import choice
from islands.methods.base import Cohort, Method
from islands.methods.pso import PSO

__all__ = ["METHODS", "PSO", "Cohort", "Method", "resolve"]

METHODS: dict[str, Callable[[], Method]] = {
    "pso": PSO,
}


def resolve(method: object) -> Method:
    """The settings that a name stands for. Settings pass through."""
    return method if isinstance(method, Method) else METHODS[choice("method", method, METHODS)]()
