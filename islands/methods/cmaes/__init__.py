"""CMA-ES: its settings, when it restarts, and its distribution."""

from islands.methods.cmaes.settings import CMAES

__all__ = ["CMAES"]
