"""Quadratic models of several outputs, from points that may be too few or far away.

Points z are offsets from the centre, in radii. The models are Gaussian processes whose prior is a
quadratic, and in which the terms of higher order count as noise that grows with the distance. Too
few points then give the flattest quadratic through them, as in Powell's methods. How much noise
suits each output is found by leaving points out.
"""

from typing import Any, NamedTuple

import numpy as np

from islands.methods.modelling.log import Array

# The size of the cubic terms over that of the quadratic ones, across the whole box.
_ROUGHNESS = (1e-6, 0.1, 10.0)
_AXIAL = 4.0  # the weight of curvature along the user's own axes
_SLOPES = 100.0  # the prior variance of a slope, over that of a curvature across the box


class Quadratics(NamedTuple):
    """constants + slopes z + z · hessians z / 2, with a row for each output."""

    constants: Array
    slopes: Array
    hessians: Array

    def __call__(self, z: Array) -> Array:
        """The outputs at one point."""
        return np.asarray(self.constants + (self.slopes + self.hessians @ z / 2) @ z)

    def gradients(self, z: Array) -> Array:
        """Theirs at one point."""
        return np.asarray(self.slopes + self.hessians @ z)

    def part(self, rows: Any) -> "Quadratics":
        """Some of the outputs."""
        return Quadratics(*(each[rows] for each in self))

    def scaled(self, factors: Array) -> "Quadratics":
        """Each output times its factor."""
        return Quadratics(*((each.T * factors).T for each in self))


def fit(z: Array, outputs: Array, radius: float) -> Quadratics:
    """Models of the columns of ``outputs``, in which NaN is missing. Row 0 is the centre."""
    n, count = z.shape[1], outputs.shape[1]
    models = Quadratics(np.zeros(count), np.zeros((count, n)), np.zeros((count, n, n)))
    patterns, kinds = np.unique(np.isfinite(outputs).T, axis=0, return_inverse=True)
    for kind, rows in enumerate(patterns):
        if rows.any():
            columns = kinds.ravel() == kind
            for whole, part in zip(
                models, _fit(z[rows], outputs[rows][:, columns], radius), strict=True
            ):
                whole[columns] = part
    return models


def _fit(z: Array, outputs: Array, radius: float) -> Quadratics:
    count, n = z.shape
    squares = (z * z).sum(axis=1)
    # Rows are scaled so that far points do not swamp the system.
    scales = 1 / np.maximum(squares, 1.0)
    linear = np.column_stack([np.ones(count), z]) * scales[:, None]
    kernel = ((z @ z.T) ** 2 + _AXIAL * (z * z) @ (z * z).T) * np.outer(scales, scales)
    ridge = np.append(1e-12, np.full(n, max(radius**2 / _SLOPES, 1e-12)))
    system = np.block([[kernel, linear], [linear.T, -np.diag(ridge)]])
    rises = np.vstack(
        [(outputs - outputs[0]) * scales[:, None], np.zeros((n + 1, outputs.shape[1]))]
    )
    solution, least = np.zeros_like(rises), np.full(outputs.shape[1], np.inf)
    for roughness in _ROUGHNESS:
        noise = (roughness * radius) ** 2 * squares**3 * scales**2
        noise += 1e-11 * np.diag(kernel) + 1e-15
        try:
            inverse = np.linalg.inv(system + np.diag(np.append(noise, np.zeros(n + 1))))
        except np.linalg.LinAlgError:
            continue
        weights = inverse @ rises
        left_out = np.abs(weights[:count].T / np.diag(inverse)[:count])
        errors = np.log(left_out[:, : 2 * n + 2] + 1e-300).mean(axis=1)  # of the nearest points
        is_best = errors < least
        solution[:, is_best], least[is_best] = weights[:, is_best], errors[is_best]
    weights = (solution[:count] * scales[:, None]).T
    hessians = 2 * (z.T * weights[:, None, :]) @ z
    hessians[:, np.arange(n), np.arange(n)] *= 1 + _AXIAL
    return Quadratics(outputs[0] + solution[count], solution[count + 1 :].T, hessians)


def least_known_directions(z: Array) -> tuple[Array, Array]:
    """The spreads of the points near the centre, the least first, and their directions."""
    weighted = z / np.maximum((z * z).sum(axis=1, keepdims=True) / 4, 1.0)
    spreads, directions = np.linalg.eigh(weighted.T @ weighted)
    return np.sqrt(np.maximum(spreads, 0)), directions.T
