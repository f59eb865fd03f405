"""The default: which islands a problem gets, and each one's share of the budget."""

from islands.methods.auto.settings import Auto

__all__ = ["Auto"]
