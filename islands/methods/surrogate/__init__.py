"""Bayesian optimization with a Gaussian process, for the first few hundred evaluations."""

from islands.methods.surrogate.method import Surrogate

__all__ = ["Surrogate"]
