"""The step that a linear model of the residuals and constraints suggests."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from islands.methods.modelling.log import Array


class Linearisation(NamedTuple):
    """|residuals + jacobian d|² + slope · d, subject to limits + normals d <= 0."""

    residuals: Array
    jacobian: Array
    slope: Array  # of the part of the value that the residuals do not account for
    limits: Array
    normals: Array

    def gain(self, step: Array) -> float:
        """By how much the value should fall."""
        change = self.jacobian @ step
        return float(-change @ (2 * self.residuals + change) - self.slope @ step)

    def damped_step(self, damping: Array, low: Array, high: Array) -> Array:
        """The step within its bounds that minimises the model plus |damping * d|².

        This is least squares with inequalities, turned into a problem of least distance (Lawson
        and Hanson, 1974, chapter 23). Constraints that cannot be met are relaxed until they can.
        """
        n = len(damping)
        q, r = np.linalg.qr(np.vstack([self.jacobian, np.diag(damping)]))
        inverse = solve_triangular(r, np.eye(n), check_finite=False)
        free = inverse @ (-q[:-n].T @ self.residuals - inverse.T @ self.slope / 2)
        normals = np.vstack([self.normals, np.eye(n), -np.eye(n)])
        for share in (1.0, 0.3, 0.03, 0.0):
            limits = np.where(self.limits > 0, share * self.limits, self.limits)
            excess = np.concatenate([limits, -high, low]) + normals @ free
            if (move := _least_distance(normals @ inverse, excess)) is not None:
                return np.clip(free + inverse @ move, low, high)
        return np.clip(free, low, high)


def _least_distance(normals: Array, excess: Array) -> Array | None:
    """The shortest z with excess + normals z <= 0, if there is one."""
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    unit = (excess / lengths).max()
    if not 0 < unit < np.inf:
        return np.zeros(normals.shape[1])
    system = np.vstack([-(normals.T / lengths), np.maximum(excess / lengths / unit, -1e12)])
    wanted = np.append(np.zeros(normals.shape[1]), 1.0)
    try:
        weights, miss = nnls(system, wanted)
    except (RuntimeError, ValueError):  # it did not converge, or a number is not finite
        return None
    rest = system @ weights - wanted
    return np.asarray(-unit * rest[:-1] / rest[-1]) if miss > 1e-7 else None
