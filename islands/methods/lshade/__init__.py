"""L-SHADE: its settings and its kernel."""

from islands.methods.lshade.settings import LSHADE

__all__ = ["LSHADE"]
