"""Comparing results, and watching an objective."""

import numpy as np


def assert_same_bits(first, second):
    for name in ("x", "population", "population_energies", "history"):
        assert first[name].tobytes() == second[name].tobytes(), name
    for name in ("fun", "nit", "nfev", "nonfinite", "message"):
        np.testing.assert_equal(first[name], second[name], name)


class Recorder:
    """An objective that keeps every point and value."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.fun(x))
        return self.values[-1]


def squares(x):
    return float(x @ x)


BOX = [(-5, 5)] * 3
