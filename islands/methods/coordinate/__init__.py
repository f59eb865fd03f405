"""The coordinate search: its settings and its kernel."""

from islands.methods.coordinate.settings import Coordinate

__all__ = ["Coordinate"]
