"""Many short searches, coordinated through an archive of their minima."""

from islands.methods.retry.settings import Retry

__all__ = ["Retry"]
