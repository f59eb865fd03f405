"""CMA-ES's distribution and its adaptation. Equation numbers are those of Hansen (2016).

A sample is ``mean + sigma * scales * (z @ factor)`` for a standard normal z. The factor is lower
triangular and is multiplied by the Cholesky factor of the change, so no eigenvectors are needed
(Krause, Arbonès and Igel, 2016). The diagonal form has no factor, and adapts the scales.
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Struct, Vector
from islands.kernels.vectors import add, copy, dot, fill, scale


class Gaussian(Struct):
    """In unfolded coordinates."""

    is_active: bool
    size: int  # λ
    age: int  # in generations
    mean: Vector
    sigma: float
    scales: Vector
    factor: Matrix
    change: Matrix  # what the covariance of z has become, since the factor was last updated
    spreads: Vector  # each variable's deviation, before sigma and its scale
    p_sigma: Vector
    p_c: Vector
    shift: Vector  # the weighted mean of z, in this generation so far
    scratch: Vector
    positive: float  # what turns a raw weight of each sign into a weight
    negative: float
    total_weight: float
    mu_eff: float
    c_sigma: float
    c_c: float
    c_1: float
    c_mu: float


@helper
def _raw_weight(g: Gaussian, rank: int) -> float:
    return math.log((g.size + 1) / (2 * rank + 2))  # (49)


@helper
def _forget_change(g: Gaussian) -> None:
    for i in range(len(g.change)):
        fill(g.change[i], 0.0)
        g.change[i, i] = 1.0


@helper
def resize(g: Gaussian, size: int) -> None:
    """Set λ, and the weights and the learning rates that follow from it."""
    n, good, good2, bad, bad2 = len(g.mean), 0.0, 0.0, 0.0, 0.0
    g.size = size
    for rank in range(size):
        w = _raw_weight(g, rank)
        good, good2 = good + max(w, 0.0), good2 + max(w, 0.0) * w
        bad, bad2 = bad - min(w, 0.0), bad2 + min(w, 0.0) * w
    g.mu_eff = mu_eff = good * good / good2
    faster = 1.0 if len(g.factor) else max(1.0, (n + 2) / 3)  # Ros and Hansen (2008)
    g.c_1 = faster * 2 / ((n + 1.3) * (n + 1.3) + mu_eff)  # (57)
    g.c_mu = faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) * (n + 2) + mu_eff)
    g.c_mu = min(1 - g.c_1, g.c_mu)  # (58)
    g.c_sigma = (mu_eff + 2) / (n + mu_eff + 3)  # (55), with the 3 of Hansen's own code
    g.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # (56)
    against = min(1 + g.c_1 / g.c_mu, 1 + 2 * bad * bad / bad2 / (mu_eff + 2))  # (50), (51)
    against = g.is_active * min(against, (1 - g.c_1 - g.c_mu) / (n * g.c_mu))  # (52)
    g.positive, g.negative, g.total_weight = 1 / good, against / bad, 1 - against  # (53)


@helper
def reset(g: Gaussian, size: int, sigma: float) -> None:
    """Begin a run from the mean, with a round distribution."""
    resize(g, size)
    g.sigma = sigma
    g.age = 0
    for i in range(len(g.mean)):
        g.scales[i] = g.spreads[i] = 1.0
        g.p_sigma[i] = g.p_c[i] = 0.0
    _forget_change(g)
    for i in range(len(g.factor)):
        copy(g.factor[i], g.change[i])


@helper
def colour(g: Gaussian, z: Vector, y: Vector) -> None:
    """The step y, before sigma, that z stands for."""
    for i in range(len(y)):
        y[i] = 0.0 if len(g.factor) else z[i]
    for i in range(len(g.factor)):
        add(y, z[i], g.factor[i], i + 1)
    for i in range(len(y)):
        y[i] *= g.scales[i]


@helper
def whiten(g: Gaussian, y: Vector) -> None:
    """The reverse of :func:`colour`, in place."""
    for i in range(len(y)):
        y[i] /= g.scales[i]
    for i in range(len(g.factor) - 1, -1, -1):
        y[i] /= g.factor[i, i]
        add(y, -y[i], g.factor[i], i)


@helper
def _stretch(g: Gaussian, weight: float, z: Vector) -> None:
    """One term of (47). The diagonal form sums its terms in ``spreads``."""
    for i in range(len(g.change)):
        add(g.change[i], weight * z[i], z, i + 1)
    for i in range(len(g.mean) - len(g.change)):
        g.spreads[i] += weight * z[i] * z[i]


@helper
def begin(g: Gaussian) -> None:
    """Prepare to :func:`learn` a generation."""
    kept = 1 - g.c_1 - g.c_mu * g.total_weight
    fill(g.shift, 0.0)
    for i in range(len(g.change)):
        scale(g.change[i], kept, i + 1)
    scale(g.spreads, kept, len(g.mean) - len(g.change))


@helper
def learn(g: Gaussian, rank: int, z: Vector) -> None:
    """Take in the sample that ranks ``rank``, from 0."""
    n, weight = len(g.mean), _raw_weight(g, rank)
    if weight > 0:
        weight *= g.positive
        add(g.shift, weight, z, n)  # (41)
    else:
        weight *= g.negative * n / max(dot(z[:n], z), 1e-300)  # (46)
    _stretch(g, g.c_mu * weight, z)


@helper
def _refactor(g: Gaussian) -> None:
    """Factor the change from its last row up, and multiply each row into the factor."""
    change, factor = g.change, g.factor
    for i in range(len(factor) - 1, -1, -1):
        row = change[i]
        row[i] = max(row[i], 1e-4)  # rounding must not make it singular
        scale(row, 1 / math.sqrt(row[i]), i + 1)
        scale(factor[i], row[i], i + 1)
        for j in range(i):
            add(change[j], -row[j], row, j + 1)
            add(factor[i], row[j], factor[j], j + 1)
    _forget_change(g)
    spreads = g.spreads
    fill(spreads, 0.0)
    for i in range(len(factor)):
        for j in range(i + 1):
            spreads[j] += factor[i, j] * factor[i, j]
    for i in range(len(factor)):
        spreads[i] = math.sqrt(spreads[i])


@helper
def finish(g: Gaussian) -> None:
    """Move the mean, and adapt the paths, sigma and the shape."""
    n, y, c_sigma, c_c = len(g.mean), g.scratch, g.c_sigma, g.c_c
    chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))  # the expected length of z
    colour(g, g.shift, y)
    add(g.mean, g.sigma, y, n)  # (42)
    scale(g.p_sigma, 1 - c_sigma, n)
    add(g.p_sigma, math.sqrt(c_sigma * (2 - c_sigma) * g.mu_eff), g.shift, n)  # (43)
    length, g.age = math.sqrt(dot(g.p_sigma, g.p_sigma)) / chi, g.age + 1
    damping = 1 + 2 * max(0.0, math.sqrt((g.mu_eff - 1) / (n + 1)) - 1) + c_sigma  # (55)
    g.sigma *= math.exp(min(1.0, c_sigma / damping * (length - 1)))  # (44)
    is_steady = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - c_sigma) ** (2.0 * g.age))
    scale(g.p_c, 1 - c_c, n)
    add(g.p_c, is_steady * math.sqrt(c_c * (2 - c_c) * g.mu_eff), y, n)  # (45)
    copy(y, g.p_c)
    whiten(g, y)
    _stretch(g, g.c_1, y)
    lost = g.c_1 * (1 - is_steady) * c_c * (2 - c_c)
    for i in range(len(g.change)):
        g.change[i, i] += lost
    for i in range(n - len(g.change)):
        g.scales[i] *= math.sqrt(max(g.spreads[i] + lost, 1e-4))
        g.spreads[i] = 1.0
    if len(g.factor) and g.age % max(1, int(0.5 / (n * (g.c_1 + g.c_mu)))) == 0:
        _refactor(g)
