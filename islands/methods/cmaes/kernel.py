"""CMA-ES's runs: sampling, when to give up, and where to start the next.

A generation is proposed in as many batches as it needs. Its normal numbers are drawn again when it
is learnt, so the state does not grow with λ.
"""

import math

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Struct, Vector, viewer
from islands.kernels.vectors import copy, dot, is_better, rank
from islands.methods.cmaes import gaussian, noise, ramp
from islands.methods.cmaes.gaussian import Gaussian
from islands.methods.cmaes.noise import Averaging
from islands.methods.cmaes.ramp import Ramp
from islands.methods.compiled.folding import fold, locate
from islands.methods.compiled.state import (
    CHOICES,
    MEAN,
    PROPOSE,
    START,
    UPDATE,
    IslandCore,
    keep_best,
    normals,
    take_in,
    uniforms,
)

SAME, IPOP, BIPOP, RAMP, GROW = range(5)

_SMALLEST_STEP = 1e-15
_LARGEST_STEP = 0.25  # of a range; wider samples would be folded into noise
# A run is given up once its values vary by less than this share of their way to the best known.
_HOPELESS = 3e-2
# Where the median stops falling, the distribution is too wide to see a trend. It then shrinks by
# this factor, and after so many times in a row the run is over.
_SHRINK, _MOST_SHRINKS = 0.15, 8
# With RAMP: the chance to go on in a funnel, and sigmas as shares of the first run's.
_STAYS, _STEP_IN_FUNNEL, _STEP_IF_SMALL = 0.9, 0.3, 0.1


class Cma(Struct):
    """One run at a time."""

    island: IslandCore
    gaussian: Gaussian
    averaging: Averaging
    ramp: Ramp
    first_sigma: float
    restarts: int
    run_size: int  # λ of this run, before it is rounded to the island's width
    large_size: int  # λ of the last run of the large kind
    is_small: bool
    is_from_migrant: bool  # the run started from an improving migrant
    small_surplus: int  # the evaluations of small runs, less those of large ones
    drawn: int  # the island's generation whose random numbers the samples have
    sampled: int
    sample_values: Vector
    sample_order: Indices
    injected: Vector  # an improving migrant's z, which replaces the first sample's
    has_injected: bool
    bests: Vector  # of recent generations, as a ring
    best_median: float
    idle_for: int  # the generations since that fell
    has_gaps: bool  # a NaN is a value that has not come, and tells nothing


@helper
def _draw(s: Cma, sample: int) -> None:
    """Put the sample's z in ``island.noise``."""
    if sample == 0 and s.has_injected:
        copy(s.island.noise[: len(s.injected)], s.injected)
    else:
        normals(s.island, s.drawn, sample, len(s.injected))


@helper
def _inject(s: Cma) -> None:
    """Make the improving migrant a sample, if it is as near as one could be (Hansen, 2011)."""
    g, z, n = s.gaussian, s.injected, len(s.injected)
    locate(s.island, s.island.incumbent, z)
    for i in range(n):
        z[i] = (z[i] - g.mean[i]) / g.sigma
    gaussian.whiten(g, z)
    s.has_injected = math.sqrt(dot(z, z)) <= math.sqrt(n) + 2 * n / (n + 2)
    s.island.has_improving_migrant = not s.has_injected


@helper
def _reset(s: Cma, size: int, sigma: float) -> None:
    s.run_size = size
    s.ramp.streak = 0
    gaussian.reset(s.gaussian, size, sigma)
    noise.begin(s.averaging, s.gaussian)


@helper
def _fit_width(s: Cma) -> None:
    """Make λ a whole number of batches, and no less than three quarters of the run's own."""
    width = s.island.width
    batches = max(1, -(-max(2, (3 * s.run_size + 3) // 4) // width))
    size = min(batches, len(s.sample_values) // width) * width
    if size != s.gaussian.size:
        gaussian.resize(s.gaussian, size)


@helper
def _propose(s: Cma) -> None:
    island, g = s.island, s.gaussian
    if s.sampled == 0:
        s.drawn, s.has_injected = island.generation, False
        if island.width:
            _fit_width(s)
        if island.has_improving_migrant:
            _inject(s)
    island.proposed = island.width or min(g.size - s.sampled, len(island.value))
    x = g.scratch
    for row in range(island.proposed):
        _draw(s, s.sampled + row)
        gaussian.colour(g, island.noise, x)
        for i in range(len(x)):
            x[i] = g.mean[i] + g.sigma * x[i]  # (38) to (40)
        fold(island, row, x)


@helper
def _patience(g: Gaussian) -> int:
    return 8 + 10 * len(g.mean) // g.size


@helper
def _is_over(s: Cma) -> bool:
    """No test here depends on the scale of the values, nor on their offset but for rounding."""
    g, longest = s.gaussian, 0.0
    for i in range(len(g.mean)):
        longest = max(longest, g.sigma * g.scales[i] * g.spreads[i])
    if not longest > _SMALLEST_STEP or s.idle_for >= _MOST_SHRINKS * _patience(g):
        return True
    window = min(10 + 30 * len(g.mean) // g.size, len(s.bests))
    if g.age < window or s.restarts == GROW:
        return False
    low, high = math.inf, -math.inf
    for age in range(g.age - window, g.age):
        low, high = min(low, s.bests[age % len(s.bests)]), max(high, s.bests[age % len(s.bests)])
    behind = low - s.island.incumbent_value if low < CLIFF else 0.0
    return high - low <= max(_HOPELESS * behind, 1e-15 * abs(low))


@helper
def _note_end(s: Cma) -> None:
    """Add a large run's end to the ramp, and raise λ for the next."""
    island, end, value = s.island, s.gaussian.scratch, s.sample_values[s.sample_order[0]]
    locate(island, island.position[0], end)  # the mean may lie in a mirror image of the box
    precision = max(2 * _HOPELESS * (value - island.incumbent_value), 1e-12 * abs(value))
    ramp.add_end(s.ramp, end, s.large_size, value, precision)
    is_first = s.large_size == len(island.best_value)
    s.large_size = min(int(s.large_size * (4.0 if is_first else 1.5)), len(s.sample_values))


@helper
def _ramp_up(s: Cma) -> None:
    """Start a small run if one is due, or else a large one: from the centroid, or anywhere."""
    island, g, r, n = s.island, s.gaussian, s.ramp, len(s.gaussian.mean)
    if not s.is_small:
        _note_end(s)
    uniforms(island, island.generation, MEAN, n + 1)
    s.is_small = r.small_runs_due > 0
    r.small_runs_due -= s.is_small
    stays = r.is_in_funnel and not s.is_small and island.noise[n] < _STAYS
    copy(g.mean, r.centroid if stays else island.noise[:n])
    if s.is_small:
        _reset(s, len(island.best_value), s.first_sigma * _STEP_IF_SMALL)
    else:
        _reset(s, s.large_size, s.first_sigma * (_STEP_IN_FUNNEL if stays else 0.5))


@helper
def _restart(s: Cma) -> None:
    island, g, size, u = s.island, s.gaussian, len(s.island.best_value), s.island.noise
    s.idle_for = 0
    if s.restarts == RAMP:
        _ramp_up(s)
        return
    uniforms(island, island.generation, MEAN, len(g.mean))
    copy(g.mean, u)
    s.is_from_migrant = island.has_improving_migrant and not s.is_from_migrant
    s.is_small = s.is_from_migrant or (
        s.restarts == BIPOP and s.small_surplus < 0 and s.large_size > size
    )
    if s.is_from_migrant:
        island.has_improving_migrant = False
        locate(island, island.incumbent, g.mean)
        _reset(s, size, s.first_sigma / 20)
    elif s.is_small:  # Hansen (2009)
        uniforms(island, island.generation, CHOICES, 2)
        size = int(size * max(1.0, s.large_size / (2 * size)) ** (u[0] * u[0]))
        _reset(s, size, s.first_sigma * 10 ** (-2 * u[1]))
    else:
        growth = 1 if s.restarts == SAME else 2
        s.large_size = min(s.large_size * growth, len(s.sample_values))
        _reset(s, s.large_size, s.first_sigma)


@helper
def _outgrow_noise(s: Cma) -> None:
    g, first_size = s.gaussian, len(s.island.best_value)
    s.idle_for = 0
    noise.follow_mean(s.averaging, g, s.island.evaluations)
    factor = noise.growth(s.averaging, g, s.sample_values, s.sample_order)
    if factor != 1:
        s.run_size = min(max(int(s.run_size * factor), first_size), len(s.sample_values))
        gaussian.resize(g, s.run_size)


@helper
def _adapt(s: Cma) -> None:
    g, order = s.gaussian, s.sample_order
    s.bests[g.age % len(s.bests)] = s.sample_values[order[0]]
    median, s.idle_for = s.sample_values[order[g.size // 2]], s.idle_for + 1
    if g.age == 0 or is_better(median, s.best_median):
        s.best_median, s.idle_for = median, 0
    gaussian.begin(g)
    for i in range(g.size if g.is_active else g.size // 2):
        _draw(s, order[i])
        gaussian.learn(g, i, s.island.noise)
    gaussian.finish(g)
    if s.restarts == RAMP and not s.is_small:
        least = 2 * len(s.island.best_value)
        size = ramp.next_size(s.ramp, s.idle_for == 0, least, s.large_size)
        if size != s.run_size:
            s.run_size = size
            gaussian.resize(g, size)
    if s.restarts == GROW:
        _outgrow_noise(s)
    elif s.idle_for % _patience(g) == 0 < s.idle_for:
        g.sigma *= _SHRINK
    for i in range(len(g.mean)):
        g.scales[i] = min(g.scales[i], _LARGEST_STEP / (g.sigma * g.spreads[i]))


@helper
def _drop_gaps(s: Cma) -> None:
    """Make λ the number of samples that have values. The next generation has its own again."""
    size = s.gaussian.size
    while size > 2 and math.isnan(s.sample_values[s.sample_order[size - 1]]):
        size -= 1
    gaussian.resize(s.gaussian, size)


@helper
def _update(s: Cma) -> None:
    island, g = s.island, s.gaussian
    keep_best(island)
    # If the width has changed within a generation, its last batch may have samples to spare.
    for row in range(min(island.proposed, g.size - s.sampled)):
        s.sample_values[s.sampled + row] = island.value[row]
    s.sampled += island.proposed
    if s.sampled < g.size:
        return
    s.sampled, s.small_surplus = 0, s.small_surplus + (g.size if s.is_small else -g.size)
    rank(s.sample_values, s.sample_order, g.size)
    if s.has_gaps:
        _drop_gaps(s)
    if s.sample_values[s.sample_order[0]] < math.inf:
        _adapt(s)
    else:  # nothing to learn from: go back, and look closer
        locate(island, island.incumbent, g.mean)
        g.sigma /= 2
    if _is_over(s):
        _restart(s)


_view = viewer(Cma)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    s = _view(address, table)
    if request == START:
        s.large_size = len(s.island.best_value)
        locate(s.island, s.island.incumbent, s.gaussian.mean)
        _reset(s, s.large_size, s.first_sigma)
    elif request == PROPOSE:
        _propose(s)
    elif request == UPDATE:
        _update(s)
    else:
        take_in(s.island)
