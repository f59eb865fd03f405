"""Fitting a quadratic to points that may be too few, far away or noisy.

The points z are in coordinates in which the curvature is expected to be round, with the trust
region as the unit ball. The model is a Gaussian process (Rasmussen and Williams, 2006, §2.7):

    y = constant + slopes · z + roundness |z|² + the rest

The first three have no prior. The rest has the covariance of a Taylor series from the second order
on, plus curvature along the user's own axes, plus noise. So a far point counts for little, and a
few points give the roundest quadratic through them. The terms' sizes follow the likelihood.
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Struct, Vector
from islands.kernels.vectors import add, dot, fill, scale

# The terms of the covariance, beside the quadratic one whose size is 1.
HIGHER, AXIAL, NOISE, RELATIVE_NOISE, TERMS = range(5)
# A normal prior on the log of each term's size, and the most that it may be.
_MEANS = (-9.0, -1.0, -9.0, -5.5)
_DEVIATIONS = (40.0, 20.0, 4.0, 3.0)
_HIGHEST = (12.0, 12.0, 1.6, 12.0)
_LOWEST = -25.0
_CHANGE = 4.0  # of a log, in one try
_RIDGE = 4e-6  # on the roundness and the slopes, for points that do not span the space


class Regression(Struct):
    """Matrices of coordinates have a column for each point."""

    fitted: int  # the number of points
    z: Matrix
    axial: Matrix  # the squares of their offsets along the user's axes, in the region's widths
    y: Vector
    squares: Vector  # |z|²
    products: Matrix  # z · z', in the lower triangle
    axial_products: Matrix
    logs: Vector  # of the terms' sizes
    trends: Vector  # the change of each that is tried next
    tries: int
    # A lower triangle: y, the features (1, |z|², z), and the points. It is factored in place.
    system: Matrix
    floors: Vector  # of its pivots
    solution: Vector  # in the same order: the features' coefficients, and the points' weights
    deviation: float  # what all the terms' sizes are multiples of


@helper
def _multiply_out(products: Matrix, columns: Matrix, count: int) -> None:
    for i in range(count):
        fill(products[i][: i + 1], 0.0)
        for d in range(len(columns)):
            add(products[i], columns[d, i], columns[d], i + 1)


@helper
def _own_variance(r: Regression, point: int) -> float:
    """The noise at a point, and the terms past the fourth order."""
    squared, y = r.squares[point], r.y[point]
    reach, fourth = math.exp(r.logs[HIGHER]) * squared, squared * squared
    relative = math.exp(r.logs[RELATIVE_NOISE]) * (y * y + 0.4 * fourth)
    return math.exp(r.logs[NOISE]) + relative + reach * reach * reach * fourth / 20


@helper
def _eliminate(r: Regression, last: int, first: int) -> float:
    """Cholesky's method from row ``last`` up to row ``first``. Return the determinant's log."""
    system, total = r.system, 0.0
    for i in range(last, first - 1, -1):
        row = system[i]
        row[i] = max(row[i], r.floors[i])
        total += math.log(row[i])
        scale(row, 1 / math.sqrt(row[i]), i + 1)
        for j in range(i):
            add(system[j], -row[j], row, j + 1)
    return total


@helper
def _factor(r: Regression) -> float:
    """Return minus twice the log of the restricted likelihood."""
    n, system = len(r.z), r.system
    head = n + 3
    higher, axial = math.exp(r.logs[HIGHER]), math.exp(r.logs[AXIAL])
    for i in range(head):
        fill(system[i][: i + 1], 0.0)
    for i in range(r.fitted):
        row, products, axials = system[head + i], r.products[i], r.axial_products[i]
        row[0] = r.y[i]
        row[1] = 1.0
        row[2] = r.squares[i]
        for d in range(n):
            row[3 + d] = r.z[d, i]
        covariances = row[head:]
        for j in range(i + 1):
            t = higher * products[j]
            covariances[j] = products[j] * products[j] * (1 + t + t * t / 3) + axial * axials[j]
        covariances[i] += _own_variance(r, i)
        r.floors[head + i] = 1e-13 * covariances[i]
    log_determinant = _eliminate(r, head + r.fitted - 1, head)
    for i in range(head):  # these rows now hold the normal equations, negated
        scale(system[i], -1.0, i + 1)
        r.floors[i] = 1e-13 * system[i, i] + 1e-200
        system[i, i] += _RIDGE * (i > 1)
    log_determinant += _eliminate(r, head - 1, 1)
    spare, residual = max(r.fitted - n - 2, 1), max(system[0, 0], r.floors[0])
    r.deviation = math.sqrt(residual / spare)
    return log_determinant + spare * math.log(residual)


@helper
def reset(r: Regression) -> None:
    """Give the terms their likeliest sizes."""
    for term in range(TERMS):
        r.logs[term] = _MEANS[term]
        r.trends[term] = _CHANGE


@helper
def _misfit(r: Regression, term: int, log: float) -> float:
    """Factor the system with that size of the term, and add the prior to what that returns."""
    r.logs[term] = log
    surprise = (log - _MEANS[term]) / _DEVIATIONS[term]
    return _factor(r) + surprise * surprise


@helper
def _try_a_change(r: Regression) -> bool:
    """Change the next term's size if that fits better. The system is left factored for the old."""
    term = r.tries % TERMS
    r.tries += 1
    kept = r.logs[term]
    tried = min(max(kept + r.trends[term], _LOWEST), _HIGHEST[term])
    if _misfit(r, term, tried) < _misfit(r, term, kept):
        r.logs[term] = tried
        return True
    r.trends[term] = -r.trends[term]
    return False


@helper
def fit(r: Regression, tries: int) -> None:
    """Fit the points, and try so many changes of the terms' sizes."""
    _multiply_out(r.products, r.z, r.fitted)
    _multiply_out(r.axial_products, r.axial, r.fitted)
    head, is_stale = len(r.z) + 3, True
    for _ in range(tries if r.fitted > head else 0):
        is_stale = _try_a_change(r)
    if is_stale:
        _factor(r)
    fill(r.solution, 0.0)
    for i in range(1, head + r.fitted):
        row = r.system[i]
        r.solution[i] = (row[0] - dot(r.solution[:i], row)) / row[i]


@helper
def draw_slopes(r: Regression, normal: Vector, doubt: float, slopes: Vector) -> None:
    """The fitted slopes, plus ``doubt`` times a draw of their error.

    ``normal`` has a standard normal number for each row of the features. It is overwritten.
    """
    normal[0] = 0.0
    for i in range(1, len(slopes) + 3):
        normal[i] = (normal[i] - dot(normal[:i], r.system[i])) / r.system[i, i]
    for d in range(len(slopes)):
        slopes[d] = r.solution[3 + d] + doubt * r.deviation * normal[3 + d]


@helper
def write_hessian(r: Regression, user_axes: Matrix, hessian: Matrix) -> None:
    """The curvature at the centre. Row d of ``user_axes`` is that axis as a unit vector in z."""
    n = len(hessian)
    weights = r.solution[n + 3 : n + 3 + r.fitted]
    for d in range(n):
        for e in range(d + 1):
            total = r.solution[2] * (d == e)
            for i in range(r.fitted):
                total += weights[i] * r.z[d, i] * r.z[e, i]
            hessian[d, e] = hessian[e, d] = 2 * total
    for axis in range(n):
        curvature = 2 * math.exp(r.logs[AXIAL]) * dot(weights, r.axial[axis])
        for d in range(n):
            add(hessian[d], curvature * user_axes[axis, d], user_axes[axis], n)
