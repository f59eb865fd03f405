"""A trust region on a quadratic model, for when there are few evaluations."""

from islands.methods.quadratic.settings import Quadratic

__all__ = ["Quadratic"]
