"""One short search after another: differential evolution in a region, then CMA-ES from its best.

A region is the whole box, a cube around an archived minimum, or a box around one that reaches to a
second. Good minima tend to agree in the variables that matter, so that box is narrow in those. The
idea is that of the coordinated retry in Dietmar Wolz's fcmaes.

With integer variables, a region may also lie one integer step from the best minimum. Such a step
often pays only after the other variables have moved too, so other methods do not take it.
"""

import math

import numpy as np

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Matrix, Struct, Vector, viewer
from islands.kernels.vectors import best_of, copy, fill, is_better, rank
from islands.methods.cmaes import gaussian
from islands.methods.cmaes.gaussian import Gaussian
from islands.methods.compiled.folding import fold, locate
from islands.methods.compiled.state import (
    CHOICES,
    PROPOSE,
    START,
    UPDATE,
    IslandCore,
    keep_best,
    normals,
    take_in,
    uniforms,
)
from islands.methods.retry import archive
from islands.methods.retry.archive import Archive

GENERATION_SIZE, _LAMBDA = 28, 14  # of differential evolution, and of CMA-ES; at least
_ELITE, _CROSSOVER = 0.1, 0.9
# The shares of searches between two minima and around one, once there are so many.
_BETWEEN, _AROUND, _LEAST_ARCHIVED = 0.5, 0.2, 8
# Searches one integer step away: their share of all, until each step has failed and after that.
_STEPS_AT_FIRST, _STEPS_LATER = 0.95, 0.2
# Such a search is shorter, and nearly all of it is differential evolution.
_STEPS_LENGTH, _STEPS_SHARE, _STEP_LONGER_IF_LEADING = 0.45, 0.99, 2
_LONGEST_STRIDE = 2**30  # so that tripling it cannot overflow
_MOST_ISOLATION = 0.25  # that is asked of those minima
_SEARCHES_TO_DOUBLE = 200  # their length
_LONGER_IF_LEADING = 10  # for a search that has the best point known
# A search is given up once its values vary by less than this share of their way to the best known.
_HOPELESS = 3e-3


class Retries(Struct):
    """Points are in coordinates in which the box is [0, 1]."""

    island: IslandCore
    gaussian: Gaussian
    archive: Archive
    searches: int  # that have been started
    is_step: bool  # the search is one integer step away from the best minimum
    turn: int  # which step is next: down and then up, for each variable
    stride: int  # the most that it may be away, which triples while steps pay
    turns_left: int  # until every step from the best minimum has been tried
    stepped_from: float  # the value of that minimum
    low: Vector  # the region
    high: Vector
    to_beat: float  # the value of the minimum whose surroundings the region is
    generations: int  # of this search so far
    evolving_for: int  # the generations of differential evolution
    lasting_for: int
    members: Matrix  # of differential evolution
    member_values: Vector
    trials: Matrix  # this generation's points, or for CMA-ES their z
    trial_values: Vector
    trial_order: Indices  # between generations of differential evolution, the members' order
    sampled: int
    found: Vector  # the best point of this search
    found_value: float


@helper
def _choose_region(s: Retries) -> None:
    """``island.noise`` has six uniform numbers for it."""
    u, kept = s.island.noise, s.archive
    s.to_beat = math.inf
    fill(s.low, 0.0)
    fill(s.high, 1.0)
    if kept.archived < _LEAST_ARCHIVED or u[0] >= _BETWEEN + _AROUND:
        return
    better, worse = archive.pick_two(kept, _MOST_ISOLATION * u[1], 0.02 + 0.18 * u[2], u[3], u[4])
    s.to_beat = kept.minimum_values[better]
    for d in range(len(s.low)):
        centre = kept.minima[better, d]
        if u[0] < _BETWEEN:
            reach = max(4 ** u[5] * abs(kept.minima[worse, d] - centre), 1e-3)
        else:
            reach = 0.5 * 0.02 ** u[5]  # from half of the range to a hundredth
        s.low[d] = max(centre - reach, 0.0)
        s.high[d] = min(centre + reach, 1.0)


@helper
def _is_time_to_step(s: Retries, draw: float) -> bool:
    """A step pays only from a good minimum, which is a migrant or the best of several."""
    island, kept = s.island, s.archive
    is_best_a_migrant = island.incumbent_value < island.own_best_value
    has_stepped = s.turn > 0
    if kept.archived < (1 if is_best_a_migrant or has_stepped else _LEAST_ARCHIVED):
        return False
    if island.incumbent_value != s.stepped_from:
        s.stepped_from, s.turns_left = island.incumbent_value, 2 * len(s.low)
    return draw < (_STEPS_AT_FIRST if s.turns_left > 0 else _STEPS_LATER)


@helper
def _choose_step(s: Retries, draw: float) -> bool:
    """Make the region a cube around the best minimum, but with one integer a stride up or down.

    Returns False if no integer can step.
    """
    island, kept, n = s.island, s.archive, len(s.low)
    best, reach = best_of(kept.minimum_values, kept.archived), 0.5 * 0.3**draw
    for _ in range(2 * n):
        stepping, direction = s.turn // 2 % n, 2 * (s.turn % 2) - 1
        s.turn += 1
        s.turns_left -= 1
        d = island.free[stepping]
        values = np.rint(island.upper[d] - island.lower[d])
        value = min(max(np.floor(kept.minima[best, stepping] * values), 0), values - 1) + direction
        if island.is_integer[d] and 0 <= value < values:
            for i in range(n):
                d = island.free[i]
                span = island.upper[d] - island.lower[d]
                own = (s.stride + 0.5) / span if island.is_integer[d] else reach
                s.low[i] = max(kept.minima[best, i] - own, 0.0)
                s.high[i] = min(kept.minima[best, i] + own, 1.0)
            furthest = min(max(value + direction * (s.stride - 1), 0), values - 1)
            s.low[stepping] = (min(value, furthest) + 0.05) / values
            s.high[stepping] = (max(value, furthest) + 0.95) / values
            s.to_beat = kept.minimum_values[best]
            return True
    return False


@helper
def _whole_batches(island: IslandCore, size: int) -> int:
    width = max(island.width, 1)
    return -(-size // width) * width


@helper
def _begin_search(s: Retries) -> None:
    """Later searches are longer."""
    island, n = s.island, len(s.low)
    uniforms(island, island.generation, CHOICES, 8)
    length = (40 + 1.5 * n) * (1 + s.searches / _SEARCHES_TO_DOUBLE)  # in generations of evolution
    share = 0.1 + 0.4 * island.noise[6]
    s.is_step = _is_time_to_step(s, island.noise[7]) and _choose_step(s, island.noise[5])
    if s.is_step:
        length, share = _STEPS_LENGTH * length, _STEPS_SHARE
    else:
        _choose_region(s)
    s.evolving_for = int(length * share)
    s.lasting_for = s.evolving_for + int(length * (1 - share) * GENERATION_SIZE / _LAMBDA)
    s.searches += 1
    s.generations = 0
    s.found_value = math.inf
    gaussian.resize(s.gaussian, _whole_batches(island, GENERATION_SIZE))


@helper
def _evolve(s: Retries, target: int, x: Vector) -> None:
    """A greedy differential evolution, DE/pbest/1/bin. What leaves the region is drawn anew."""
    u, n, size = s.island.noise, len(x), s.gaussian.size
    elite = s.members[s.trial_order[int(u[2 * n] * _ELITE * size)]]
    first = int(u[2 * n + 1] * size)
    second = (first + 1 + int(u[2 * n + 2] * (size - 1))) % size
    weight, forced = 0.4 + 0.4 * u[2 * n + 3], int(u[2 * n + 4] * n)
    for d in range(n):
        x[d] = s.members[target, d]
        if u[d] < _CROSSOVER or d == forced:
            x[d] = elite[d] + weight * (s.members[first, d] - s.members[second, d])
        if s.generations == 0 or not s.low[d] <= x[d] <= s.high[d]:
            x[d] = s.low[d] + u[n + d] * (s.high[d] - s.low[d])


@helper
def _propose(s: Retries) -> None:
    island, g, n = s.island, s.gaussian, len(s.low)
    island.proposed = island.width or g.size - s.sampled
    x = g.scratch
    for row in range(island.proposed):
        sample = s.sampled + row  # past the generation's end, if the width has changed within it
        if s.generations < s.evolving_for:
            uniforms(island, island.generation, row, 2 * n + 5)
            _evolve(s, sample % g.size, x)
            copy(s.trials[min(sample, g.size)], x)
        else:
            normals(island, island.generation, row, n)
            copy(s.trials[min(sample, g.size)], island.noise)
            gaussian.colour(g, island.noise, x)
            for d in range(n):
                x[d] = g.mean[d] + g.sigma * x[d]
        fold(island, row, x)


@helper
def _select(s: Retries) -> None:
    """End a generation of differential evolution. After the last, CMA-ES starts.

    Its first spread in each variable is half of that of the better members.
    """
    g = s.gaussian
    for i in range(g.size):
        if s.generations == 0 or not is_better(s.member_values[i], s.trial_values[i]):
            copy(s.members[i], s.trials[i])
            s.member_values[i] = s.trial_values[i]
    rank(s.member_values, s.trial_order, g.size)
    if s.generations == s.evolving_for - 1:
        half = g.size // 2
        gaussian.reset(g, _whole_batches(s.island, _LAMBDA), 0.5)
        copy(g.mean, s.members[s.trial_order[0]])
        for d in range(len(g.mean)):
            squares = 1e-12
            for i in range(half):
                gap = s.members[s.trial_order[i], d] - g.mean[d]
                squares += gap * gap
            g.scales[d] = math.sqrt(squares / half)


@helper
def _adapt(s: Retries) -> bool:
    """End a generation of CMA-ES, and say if the search has settled."""
    g, order = s.gaussian, s.trial_order
    rank(s.trial_values, order, g.size)
    gaussian.begin(g)
    for i in range(g.size):
        gaussian.learn(g, i, s.trials[order[i]])
    gaussian.finish(g)
    for d in range(len(g.mean)):
        g.scales[d] = min(g.scales[d], 0.25 / (g.sigma * g.spreads[d]))
    best, worse = s.trial_values[order[0]], s.trial_values[order[3 * g.size // 4]]
    behind = best - s.island.incumbent_value if best < CLIFF else 0.0
    return not best < math.inf or worse - best <= max(_HOPELESS * behind, 1e-15 * abs(best))


@helper
def _update(s: Retries) -> None:
    island, size = s.island, s.gaussian.size
    keep_best(island)
    for row in range(island.proposed):
        s.trial_values[min(s.sampled + row, size)] = island.value[row]
        if island.value[row] < s.found_value:
            s.found_value = island.value[row]
            locate(island, island.position[row], s.found)
    s.sampled += island.proposed
    if s.sampled < size:
        return
    s.sampled = 0
    is_settled = False
    if s.generations < s.evolving_for:
        _select(s)
    else:
        is_settled = _adapt(s)
    s.generations += 1
    is_leading = s.found_value <= island.incumbent_value
    longer = _STEP_LONGER_IF_LEADING if s.is_step else _LONGER_IF_LEADING
    if is_settled or s.generations >= s.lasting_for * (longer if is_leading else 1):
        if s.found_value < s.to_beat:
            archive.offer(s.archive, s.found, s.found_value)
        if s.is_step and s.found_value < s.to_beat:
            s.turn += 2 * len(s.low) - 1  # so the same step is next
            s.stride = min(3 * s.stride, _LONGEST_STRIDE)
        elif s.is_step:
            s.turn += (2 * len(s.low) - 1) * (s.stride > 1)
            s.stride = 1
        _begin_search(s)


_view = viewer(Retries)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    s = _view(address, table)
    island = s.island
    if request == PROPOSE:
        _propose(s)
    elif request == UPDATE:
        _update(s)
    else:
        is_start = request == START
        locate(island, island.incumbent if is_start else island.arrival, s.gaussian.scratch)
        value = island.incumbent_value if is_start else island.arrival_value
        archive.offer(s.archive, s.gaussian.scratch, value)
        if is_start:
            s.stride = 1
            _begin_search(s)
        else:
            take_in(island)
