"""BFGS: its settings, when it restarts, and one descent."""

from islands.methods.bfgs.settings import BFGS

__all__ = ["BFGS"]
