"""Levenberg and Marquardt's method, for an objective that returns residuals."""

from islands.methods.gauss_newton.method import GaussNewton

__all__ = ["GaussNewton"]
