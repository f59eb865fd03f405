"""Methods for tests that try each one at thousands of evaluations."""

from islands import Auto
from islands.methods import METHODS

#: These fit a model for milliseconds a point. The contract and their own tests cover them.
MODELLING = ("surrogate", "sqp", "gauss_newton")
QUICK_METHODS = {name: kind for name, kind in METHODS.items() if name not in MODELLING}

#: For a test of the runtime that makes many runs with small budgets.
QUICK_AUTO = Auto(parts=[part for part in Auto().parts if part not in MODELLING])
