"""A Gaussian process with a length scale for each variable (Rasmussen and Williams, 2006).

Its covariance is Matérn's of order 5/2, plus a bowl along the axes, plus noise. Two options of a
choice are one unit apart, whichever they are. The *parameters* are the logs of the length scales,
of the bowl's weight and of the noise. The overall variance follows from the data.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize

from islands.methods.modelling.log import Array

# The means and deviations of normal priors on the parameters. A length's mean grows with √n.
_LENGTH, _BOWL, _NOISE = (-0.9, 1.0), (0.0, 4.0), (-13.0, 4.0)
_LIMITS = (-5.0, 5.0), (-8.0, 12.0), (-20.0, 0.0)


class Process:
    """Over ``points``, whose coordinates span about 1."""

    def __init__(self, points: Array, is_choice: NDArray[np.bool_], parameters: Array) -> None:
        self._is_choice, self.parameters, self.points = is_choice, parameters, points
        self._factorise()

    @staticmethod
    def first_parameters(dim: int) -> Array:
        """The priors' means."""
        return np.append(np.full(dim, _LENGTH[0] + np.log(dim) / 2), [_BOWL[0], _NOISE[0]])

    @property
    def lengths(self) -> Array:
        """The length scale of each variable. A long one matters little."""
        return np.asarray(np.exp(self.parameters[:-2]))

    def misfit(self, values: Array) -> Array:
        """Minus the log likelihood of each column of ``values``, but for a constant."""
        whitened = solve_triangular(self._factor, values, lower=True, check_finite=False)
        return np.asarray(len(values) / 2 * np.log((whitened**2).sum(axis=0) + 1e-300))

    def tune(self, values: Array, steps: int) -> None:
        """Make the parameters likelier."""
        points, dim = self.points, self.points.shape[1]
        gaps = (points[:, None] - points) ** 2
        gaps[..., self._is_choice] = gaps[..., self._is_choice] > 0
        gaps, features = gaps.reshape(-1, dim), self._features(points)
        bowl, means = features @ features.T, self.first_parameters(dim)
        deviations = np.append(np.full(dim, _LENGTH[1]), [_BOWL[1], _NOISE[1]])

        def cost(parameters: Array) -> tuple[float, Array]:
            rates, (weight, noise) = np.exp(-2 * parameters[:-2]), np.exp(parameters[-2:])
            r = np.sqrt(5 * gaps @ rates).reshape(bowl.shape)
            decay = np.exp(-r)
            factor = _factor((1 + r + r * r / 3) * decay + 1 + weight * bowl, noise)
            inverse = lapack.dpotri(factor, lower=1)[0]
            inverse += np.tril(inverse, -1).T
            alpha = inverse @ values
            square = max(values @ alpha, 1e-300)
            pull = (inverse - np.outer(alpha, alpha * (len(values) / square))) / 2
            slopes = 5 / 3 * rates * ((pull * (1 + r) * decay).ravel() @ gaps)
            slopes = np.append(slopes, [weight * (pull * bowl).sum(), noise * np.trace(pull)])
            # The lengths' prior has heavy tails, so that a variable may turn out not to matter.
            off = (parameters - means) / deviations
            total = len(values) / 2 * np.log(square) + np.log(np.diag(factor)).sum()
            return total + 2 * np.log1p(off**2 / 3).sum(), slopes + 4 * off / (
                3 + off**2
            ) / deviations

        bounds = [_LIMITS[0]] * dim + list(_LIMITS[1:])
        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
        found = minimize(
            cost, self.parameters, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self.parameters = found.x if np.isfinite(found.x).all() else self.parameters
        self._factorise()

    def condition(self, values: Array) -> None:
        """Take the values at the points."""
        self.values = values
        self._alpha = cho_solve((self._factor, True), values, check_finite=False)
        self._variance = max(values @ self._alpha / len(values), 1e-300)

    def believe(self, point: Array) -> None:
        """Add a pending point with the value that is expected there, so that the next differs."""
        mean, _ = self.predict(point[None])
        variance, self.points = self._variance, np.vstack([self.points, point])
        self._factorise()
        self.condition(np.append(self.values, mean))
        self._variance = variance

    def left_out_errors(self) -> Array:
        """By how much each value differs from what the others lead one to expect."""
        return np.asarray(self._alpha / np.diag(lapack.dpotri(self._factor, lower=1)[0]))

    def mean(self, points: Array) -> Array:
        """The expected values."""
        return np.asarray(self._covariance(points, self.points) @ self._alpha)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The means and the standard deviations."""
        cross = self._covariance(points, self.points)
        own = 2 + np.exp(self.parameters[-2]) * (self._features(points) ** 2).sum(axis=1)
        known = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        variances = np.maximum(own - (known**2).sum(axis=0), 1e-14) * self._variance
        return cross @ self._alpha, np.sqrt(variances)

    def squared_distances(self, first: Array, second: Array) -> Array:
        """Between rows, in length scales."""
        rates, is_choice = 1 / self.lengths, self._is_choice
        a, b = (each[:, ~is_choice] * rates[~is_choice] for each in (first, second))
        squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
        for d in np.flatnonzero(is_choice).tolist():
            squares += (first[:, d, None] != second[:, d]) * rates[d] ** 2
        return np.asarray(np.maximum(squares, 0))

    def _features(self, points: Array) -> Array:
        x = points[:, ~self._is_choice] - 0.5
        return np.column_stack([np.ones(len(x)), x, x * x, 2 * (x * x).sum(axis=1)])

    def _covariance(self, first: Array, second: Array) -> Array:
        r = np.sqrt(5 * self.squared_distances(first, second))
        bowl = np.exp(self.parameters[-2]) * self._features(first) @ self._features(second).T
        return np.asarray((1 + r + r * r / 3) * np.exp(-r) + 1 + bowl)

    def _factorise(self) -> None:
        covariance = self._covariance(self.points, self.points)
        self._factor = _factor(covariance, np.exp(self.parameters[-1]))


def _factor(covariance: Array, noise: float) -> Array:
    """Cholesky's, with more noise if rounding needs it."""
    while True:
        try:
            noisy = covariance + noise * np.eye(len(covariance))
            return np.asarray(cholesky(noisy, lower=True, check_finite=False))
        except np.linalg.LinAlgError:
            noise = 100 * max(noise, 1e-10)
