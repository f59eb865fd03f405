"""Hybrid MEC: the method, and the compiled local searches that it calls memes."""

from islands.methods.hmec.method import HMEC, MEMES

__all__ = ["HMEC", "MEMES"]
