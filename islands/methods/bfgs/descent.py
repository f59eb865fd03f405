"""One run of BFGS on finite differences, in Brodlie, Gourlay and Greenstadt's product form.

The inverse Hessian is kept as conjugate directions, and differences are taken along those, not
along the axes (Coope, 1987). So bad scaling and narrow valleys do not spoil the gradient. Values
enter only as differences over a unit that the run measures, so their scale does not matter.
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Struct, Vector
from islands.kernels.vectors import add, copy, dot, fill, largest, scale

REACH = 1e-3  # of a probe, as a share of the last step
_FIRST_REACH, LONGEST_STEP = 0.01, 0.5  # as shares of a variable's range
_STEEPEST = 1e100  # a rise of so many units is a constraint or a failure, and no slope
_MOST_TRIES = 8


class Descent(Struct):
    """Slopes and steps are in units of the directions, along each of which the curvature is 1."""

    x: Vector  # in unfolded coordinates
    fx: float
    unit: float  # 0 until it is measured
    directions: Matrix
    iteration: int
    failures: int  # line searches in a row that found nothing
    gain: float  # of the last iteration
    reach: float
    probes: Vector  # the values ahead along each direction; then, if central, those behind
    is_central: bool
    is_redundant: bool  # a gradient has more probes than it needs, since some will be late
    slopes: Vector
    last_slopes: Vector
    path: Vector  # the Newton step
    alpha: float  # the multiple of the path to try next
    best_alpha: float  # 0 while no try has gained
    best_try: float
    tries: int
    scratch: Vector
    beyond: float  # the probes lay past x, by this share of their way from the last point


@helper
def begin(d: Descent, value: float, unit: float) -> None:
    """Start at ``d.x``. With a ``unit``, the directions and the reach are those that ``d`` has."""
    d.fx, d.unit, d.is_central = value, unit, unit == 0
    d.iteration, d.failures, d.best_alpha = 0, 0, 0.0
    if unit == 0:
        d.reach = 1.0
        for i in range(len(d.x)):
            fill(d.directions[i], 0.0)
            d.directions[i, i] = _FIRST_REACH


@helper
def _height(d: Descent, value: float) -> float:
    height = (value - d.fx) / d.unit
    return height if abs(height) < _STEEPEST else math.nan


@helper
def _usual_curvature(d: Descent) -> float:
    """The geometric mean over the directions that have both of their probes; else 1."""
    n, total, count = len(d.x), 0.0, 0
    for i in range(n):
        curvature = abs(_height(d, d.probes[i]) + _height(d, d.probes[n + i])) / d.reach**2
        if curvature > 0:
            total, count = total + math.log(curvature), count + 1
    return math.exp(total / max(count, 1))


@helper
def _measure(d: Descent) -> None:
    """Find the slopes. Central differences also give curvatures, which rescale the directions."""
    n, h, is_first = len(d.x), d.reach, d.unit == 0
    if is_first:
        d.unit = math.inf
        for i in range(2 * n):
            rise = abs(d.probes[i] - d.fx)
            d.unit = rise if 0 < rise < d.unit else d.unit
    expected = _usual_curvature(d) if is_first and d.is_redundant else 1.0
    for i in range(n):
        ahead = _height(d, d.probes[i])
        behind = _height(d, d.probes[n + i]) if d.is_central else math.nan
        slope, curvature = (ahead - behind) / (2 * h), abs(ahead + behind) / (h * h)
        if slope != slope:  # one side only, less the part that the curvature is expected to have
            bend, curvature = expected * h / 2, expected
            slope = ahead / h - bend if ahead == ahead else bend - behind / h
        if slope != slope or (ahead == 0 and not d.is_central):
            slope = 0.0
        if is_first:
            curvature = max(curvature, abs(slope) * _FIRST_REACH / LONGEST_STEP)
        else:
            curvature = min(max(curvature, 0.1), 100.0)  # a kink or rounding can give any value
        d.scratch[i] = 1 / math.sqrt(curvature) if curvature > 0 else 1.0
        if d.beyond:  # on a quadratic, slopes change linearly along the path
            slope += d.beyond * (d.last_slopes[i] - slope)
        d.slopes[i] = slope * d.scratch[i]
        scale(d.directions[i], d.scratch[i], n)
    d.beyond = 0.0


@helper
def _learn(d: Descent) -> None:
    """The BFGS update. Directions that proved too short first grow (Al-Baali, 1998)."""
    n, p, y = len(d.x), d.scratch, d.last_slopes
    for i in range(n):  # the last step and the change of slope, in the rescaled directions
        p[i], y[i] = -d.best_alpha * y[i] / p[i], d.slopes[i] - y[i] * p[i]
    pp, py, along = dot(p, p), dot(p, y), dot(p, d.slopes)
    if py > 1e-12 * math.sqrt(pp * dot(y, y)):
        grown = math.sqrt(min(max(pp / py, 1.0), 4.0))
        for i in range(n):
            v = p[i] / math.sqrt(pp * py) - grown * y[i] / py
            scale(d.directions[i], grown, n)
            add(d.directions[i], v * d.best_alpha, d.path, n)
            d.slopes[i] = grown * d.slopes[i] + v * along


@helper
def aim(d: Descent) -> bool:
    """Turn the probes into a path, and say if it leads anywhere."""
    _measure(d)
    if d.best_alpha:
        _learn(d)
    fill(d.path, 0.0)
    for i in range(len(d.x)):
        add(d.path, -d.slopes[i], d.directions[i], len(d.x))
    copy(d.last_slopes, d.slopes)
    length = largest(d.path)
    d.alpha, d.tries, d.best_alpha, d.best_try = min(1.0, LONGEST_STEP / length), 0, 0.0, d.fx
    return 1e-16 < length < math.inf


@helper
def search_line(d: Descent, value: float) -> bool:
    """Take the value at ``alpha``, and say if the vertex of its parabola is worth a try too."""
    alpha, is_gain = d.alpha, value < d.best_try
    fall = dot(d.slopes, d.slopes) * alpha
    excess = _height(d, value) + fall
    ratio = 4.0 if excess <= 0 else min(max(fall / (2 * excess), 0.1), 4.0) if excess > 0 else 0.3
    d.alpha, d.tries = min(ratio * alpha, 2 * LONGEST_STEP / largest(d.path)), d.tries + 1
    if is_gain:
        d.best_alpha, d.best_try = alpha, value
    is_found = abs(d.alpha / alpha - 1) < 0.2 if is_gain else d.best_alpha > 0
    return not is_found and d.tries < _MOST_TRIES


@helper
def move(d: Descent) -> None:
    """End the iteration. After a failure, differences are central, and then shorter."""
    d.iteration, d.gain, d.fx = d.iteration + 1, d.fx - d.best_try, d.best_try
    if d.best_alpha:
        add(d.x, d.best_alpha, d.path, len(d.x))
        d.reach, d.failures, d.is_central = REACH * math.sqrt(d.gain / d.unit), 0, False
    else:
        d.reach *= 0.03 if d.is_central else 1.0
        d.failures, d.is_central = d.failures + 1, True
