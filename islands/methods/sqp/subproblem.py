"""The best point of the models within the trust region."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from islands.methods.modelling.log import Array
from islands.methods.sqp.quadratics import Quadratics

_ELASTIC = 1e3  # the price of a violation of one radius, where the objective's slope is 1


class Subproblem(NamedTuple):
    """All models are scaled to slopes of about 1, so that no unit matters."""

    objective: Quadratics  # of one output
    limits: Quadratics  # to be at most 0
    low: Array
    high: Array

    def solve(self, size: float = 1.0, start: Array | None = None) -> Array:
        """Within ``size`` radii. If the limits cannot be met there, the largest miss is least."""
        low, high = np.maximum(self.low, -size), np.minimum(self.high, size)
        reach = np.abs(self.limits.slopes).sum(axis=1) * size
        reach += np.abs(self.limits.hessians).sum(axis=(1, 2)) * size**2 / 2
        limits, objective = self.limits.part(self.limits.constants + reach > 0), self.objective
        start = 0 * low if start is None else start
        ones = np.ones((len(limits.constants), 1))
        # The last variable is the miss that is allowed, times its price.
        constraint: dict[str, Any] = {
            "type": "ineq",
            "fun": lambda v: v[-1] / _ELASTIC - limits(v[:-1]),
            "jac": lambda v: np.hstack([-limits.gradients(v[:-1]), ones / _ELASTIC]),
        }
        found = minimize(
            lambda v: objective(v[:-1])[0] - objective.constants[0] + v[-1],
            np.append(start, _ELASTIC * limits(start).max(initial=0.0)),
            jac=lambda v: np.append(objective.gradients(v[:-1]), 1.0),
            bounds=[*zip(low, high, strict=True), (0, None)],
            constraints=[constraint] * len(ones[:1]),
            method="SLSQP",
            options={"maxiter": 40, "ftol": 1e-10},
        )
        return np.asarray(np.clip(np.nan_to_num(found.x[:-1]), low, high))

    def prices(self, z: Array) -> Array:
        """What a miss of each limit must cost for none to pay: more than its multiplier."""
        values, prices = self.limits(z), np.full(len(self.limits.constants), 0.5)
        if values.max(initial=0.0) > 1e-4:
            return prices + _ELASTIC
        active, walls = values > -1e-4, np.eye(len(z))
        normals = [self.limits.gradients(z)[active], -walls[z <= self.low], walls[z >= self.high]]
        if active.any():
            try:
                multipliers, _ = nnls(np.vstack(normals).T, -self.objective.gradients(z)[0])
            except (RuntimeError, ValueError):  # it did not converge
                return prices + _ELASTIC
            prices[active] += 2 * np.minimum(multipliers[: active.sum()], _ELASTIC)
        return prices
