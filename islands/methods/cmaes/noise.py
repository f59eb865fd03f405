"""What CMA-ES does about noise: it raises λ whenever progress drowns, and averages its means.

A larger λ averages more noise out of each step (Hellwig and Beyer, 2016). Once the mean only
wanders about the minimum, its average is nearer than the mean itself (Polyak and Juditsky, 1992).
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Struct, Vector
from islands.kernels.vectors import add, copy, dot
from islands.methods.cmaes import gaussian
from islands.methods.cmaes.gaussian import Gaussian

_MEMORY = 0.7  # the share of the run so far that the average spans
_LONGEST_LAG = 3.0  # of the average behind the mean, in typical steps of the mean
_LEAST_GAIN = 2.0  # from one window to the next, in standard errors
# Without that gain λ grows, and so does sigma: differences that noise hides then show again.
_MORE_SAMPLES, _WIDER = 1.25, 3.0
_FEWER_SAMPLES = 0.8  # after a gain of more than the values' spread


class Averaging(Struct):
    """Progress is judged over a window of some generations."""

    average: Vector  # of the recent means
    window_age: int
    window_level: float  # the mean of its generations' medians
    window_spread: float  # the mean of their interquartile ranges
    last_level: float  # of the window before


@helper
def begin(a: Averaging, g: Gaussian) -> None:
    """Start with a run."""
    copy(a.average, g.mean)
    a.window_age = 0
    a.last_level = math.inf


@helper
def follow_mean(a: Averaging, g: Gaussian, evaluations: int) -> None:
    """Move the average towards the mean. It never lags far behind."""
    n, lag = len(g.mean), g.scratch
    for i in range(n):
        lag[i] = (g.mean[i] - a.average[i]) / g.sigma
    gaussian.whiten(g, lag)
    allowed = _LONGEST_LAG * math.sqrt(n / g.mu_eff)
    rate = max(g.size / (_MEMORY * evaluations), 1 - allowed / math.sqrt(dot(lag, lag)))
    for i in range(n):
        lag[i] = g.mean[i] - a.average[i]
    add(a.average, min(rate, 1.0), lag, n)


@helper
def growth(a: Averaging, g: Gaussian, values: Vector, order: Indices) -> float:
    """The factor for λ after a generation, ranked in ``order``. It may raise sigma."""
    length = 3 + 5 * len(g.mean) // g.size
    if a.window_age == 0:
        a.window_level = a.window_spread = 0.0
    a.window_level += values[order[g.size // 2]] / length
    a.window_spread += (values[order[3 * g.size // 4]] - values[order[g.size // 4]]) / length
    a.window_age += 1
    if a.window_age < length:
        return 1.0
    gain = a.last_level - a.window_level
    is_progress = gain > _LEAST_GAIN * a.window_spread / math.sqrt(length * g.size)
    a.window_age = 0
    a.last_level = a.window_level if is_progress else math.inf
    if is_progress:
        return _FEWER_SAMPLES if a.window_spread < gain < math.inf else 1.0
    g.sigma *= _WIDER
    return _MORE_SAMPLES
