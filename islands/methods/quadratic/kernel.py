"""Runs of the trust region: which points are fitted, where the next go, and when a run is over.

Each point of a batch minimises a model whose slopes are drawn from what the fit leaves open. So the
points spread out just where the model is unsure, and no evaluation is spent on geometry alone.
"""

import math

import numpy as np

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Matrix, Struct, Vector, viewer
from islands.kernels.vectors import add, best_of, copy, dot, fill, rank, scale, worst_of
from islands.methods.compiled.state import (
    LEARN,
    PROPOSE,
    START,
    UPDATE,
    IslandCore,
    keep_best,
    normals,
    scatter,
    take_in,
)
from islands.methods.quadratic import region, regression
from islands.methods.quadratic.region import Region
from islands.methods.quadratic.regression import Regression

_GROWTH = 1.2  # of the radius
# By how much the radius's log falls in n such steps.
_POOR_GAIN, _NO_GAIN, _SHORT_STEP = 0.12, 0.47, 1.3
_SHORTEST = 0.012  # in radii; a shorter step would teach the model nothing
_NEAR_MIGRANT = 100.0  # as |z|²
_LEAST_RUN, _PACE_MEMORY = 5, 4  # in n + 2 evaluations


class TrustRegion(Struct):
    """One run at a time. Points are in coordinates in which the box is [0, 1]."""

    island: IslandCore
    region: Region
    regression: Regression
    first_radius: float
    is_scattering: bool  # for the start of a run
    known: Matrix  # the points near the run that have a finite value, from any island
    known_values: Vector
    known_count: int
    distances: Vector  # their |z|²
    nearest: Indices
    centre_value: float
    run_evaluations: int
    pace: float  # a fading sum of the run's gains
    unit: float  # of the fitted values
    expected: Vector  # for each point of the batch: the model's gain, or 0
    lengths: Vector  # and its |z|
    wall: Vector  # the normal of a plane beyond which steps have failed
    turned: Matrix  # scratch, as are the next two
    user_axes: Matrix
    offset: Vector


@helper
def _to_unit(island: IslandCore, point: Vector, unit: Vector) -> None:
    for i in range(len(unit)):
        d = island.free[i]
        x = np.rint(point[d]) if island.is_integer[d] else point[d]
        unit[i] = (x - island.lower[d]) / (island.upper[d] - island.lower[d])


@helper
def _offer_step(s: TrustRegion, row: int) -> None:
    island = s.island
    region.end_of_step(s.region, s.offset)
    for i in range(len(s.offset)):
        d = island.free[i]
        island.position[row, d] = island.lower[d] + s.offset[i] * (
            island.upper[d] - island.lower[d]
        )
    s.lengths[row] = math.sqrt(dot(s.region.z_step, s.region.z_step))


@helper
def _measure(s: TrustRegion, point: Vector, z: Vector) -> float:
    """Write the point's offset from the centre and its z, and return |z|²."""
    t = s.region
    for d in range(len(z)):
        s.offset[d] = (point[d] - t.centre[d]) / t.radius
    for k in range(len(z)):
        z[k] = dot(s.offset, t.duals[k])
    return dot(z, z)


@helper
def _remember(s: TrustRegion, point: Vector, value: float) -> None:
    """Once the memory is full, the point that was furthest at the last fit makes room."""
    if not abs(value) < CLIFF:
        return
    slot = s.known_count
    if slot == len(s.known_values):
        slot = worst_of(s.distances, slot)
    else:
        s.known_count += 1
    _to_unit(s.island, point, s.known[slot])
    s.known_values[slot] = value
    s.distances[slot] = _measure(s, s.known[slot], s.region.z_step) if s.region.radius else 0.0


@helper
def _begin_run(s: TrustRegion, point: Vector, value: float) -> None:
    s.is_scattering = not value < math.inf or len(s.wall) == 0
    _to_unit(s.island, point, s.region.centre)
    s.centre_value = value
    s.run_evaluations = 0
    s.pace = 0.0
    fill(s.wall, 0.0)
    region.reset(s.region, s.first_radius)
    regression.reset(s.regression)


@helper
def _gather(s: TrustRegion) -> None:
    """Give the regression the nearest points."""
    t, r, n = s.region, s.regression, len(s.offset)
    for i in range(s.known_count):
        s.distances[i] = _measure(s, s.known[i], t.z_step)
    rank(s.distances, s.nearest, s.known_count)
    widths = t.pushes
    for d in range(n):
        for k in range(n):
            s.user_axes[d, k] = t.axes[k, d]
        widths[d] = math.sqrt(dot(s.user_axes[d], s.user_axes[d]))
        scale(s.user_axes[d], 1 / widths[d], n)
    r.fitted = min(s.known_count, len(r.y))
    log_unit, counted = 0.0, 0
    for i in range(r.fitted):
        r.squares[i] = _measure(s, s.known[s.nearest[i]], t.z_step)
        r.y[i] = s.known_values[s.nearest[i]] - s.centre_value
        for d in range(n):
            r.z[d, i] = t.z_step[d]
            r.axial[d, i] = (s.offset[d] / widths[d]) ** 2
        if r.y[i] != 0 and r.squares[i] > 0:
            log_unit += math.log(abs(r.y[i]) / (r.squares[i] + 0.3))
            counted += 1
    s.unit = math.exp(log_unit / counted) if counted else 0.0
    for i in range(r.fitted):
        r.y[i] = min(max(r.y[i] / s.unit, -1e50), 1e50) if counted else 0.0


@helper
def _avoid_wall(s: TrustRegion, share: float) -> None:
    """Take a share of the step's part that leads into the wall away."""
    t, normal = s.region, s.offset
    for k in range(len(normal)):
        normal[k] = dot(t.axes[k], s.wall)
    into = dot(normal, t.z_step)
    if into > 0:
        add(t.z_step, -share * into / dot(normal, normal), normal, len(normal))


@helper
def _propose_blindly(s: TrustRegion, row: int) -> None:
    """Along each axis in turn at a run's start, and then in a random direction."""
    t, n, axis = s.region, len(s.offset), s.run_evaluations + row
    normals(s.island, s.island.generation, row, n)
    copy(t.z_step, s.island.noise)
    if axis < 2 * n and s.known_count < n + 3:
        is_up = t.z_step[0] > 0 if axis < n else s.known[axis % n, axis % n] < t.centre[axis % n]
        is_up = t.centre[axis % n] + t.radius <= 1 if is_up else t.centre[axis % n] < t.radius
        fill(t.z_step, 0.0)
        t.z_step[axis % n] = 1.0 if is_up else -1.0
    scale(t.z_step, 1 / math.sqrt(dot(t.z_step, t.z_step)), n)
    s.expected[row] = 0.0
    _offer_step(s, row)


@helper
def _set_slopes(s: TrustRegion, doubt: float) -> None:
    """Draw the slopes, and turn them as the axes have been turned."""
    regression.draw_slopes(s.regression, s.island.noise[1:], doubt, s.offset)
    for k in range(len(s.offset)):
        s.region.slopes[k] = dot(s.turned[k], s.offset)


@helper
def _propose_by_model(s: TrustRegion, row: int) -> None:
    """Past a batch's first point, the radius varies too."""
    island, t, n = s.island, s.region, len(s.offset)
    normals(island, island.generation, row, 2 * n + 4)
    luck = island.noise[0]
    _set_slopes(s, 1.1)
    region.find_step(t, math.exp(luck / 2) if row else 1.0)
    length = math.sqrt(dot(t.z_step, t.z_step))
    jitter = (0.2 if row else 0.066) * length + _SHORTEST * (length < _SHORTEST)
    add(t.z_step, jitter / math.sqrt(n), island.noise[n + 4 :], n)
    _avoid_wall(s, 1 + 0.3 * luck)
    _set_slopes(s, 0.0)
    s.expected[row] = s.unit * region.predicted_gain(t)
    _offer_step(s, row)


@helper
def _propose(s: TrustRegion) -> None:
    island, t, n = s.island, s.region, len(s.offset)
    if s.is_scattering:
        scatter(island)
        return
    island.proposed = island.width or 1
    s.unit = 0.0
    if s.known_count >= n + 3 and s.centre_value < CLIFF:
        _gather(s)
    if not 0 < s.unit < math.inf:
        for row in range(island.proposed):
            _propose_blindly(s, row)
        return
    regression.fit(s.regression, min(island.proposed, regression.TERMS))
    regression.write_hessian(s.regression, s.user_axes, t.hessian)
    region.diagonalise(t, s.turned)
    for row in range(island.proposed):
        _propose_by_model(s, row)
    region.reshape(t)


@helper
def _note_wall(s: TrustRegion, row: int) -> None:
    """A perceptron's rule: the normal turns towards each step that gave no value."""
    t, n = s.region, len(s.offset)
    if abs(s.island.value[row]) < CLIFF:
        scale(s.wall, 0.8, n)
        return
    _to_unit(s.island, s.island.position[row], t.pushes)
    length = math.sqrt(_measure(s, t.pushes, t.z_step))
    for k in range(n if length > 0 else 0):
        add(s.wall, t.z_step[k] / length, t.duals[k], n)


@helper
def _resize(s: TrustRegion, best: int, gain: float) -> None:
    """Grow after a long step that gained as expected, and else shrink.

    While few points lie in the region, a failure is put down to the model and not to the radius.
    """
    t, n, length = s.region, len(s.offset), s.lengths[best]
    if s.expected[best] == 0 and s.run_evaluations <= 2 * n:
        return
    near = 0
    for i in range(s.known_count):
        near += s.distances[i] < 2
    is_long = length > 0.67
    if is_long and gain > max(0.67 * s.expected[best], 0.0):
        t.radius *= _GROWTH * (max(length, 1.0) if s.island.proposed > 1 else 1.0)
    elif near >= n or s.expected[best] == 0:
        shrinking = (_POOR_GAIN if gain > 0 else _NO_GAIN) + _SHORT_STEP * (not is_long)
        t.radius *= math.exp(-shrinking * min(s.island.proposed / n, 1.0))
    longest = 0.0
    for k in range(n):
        longest = max(longest, dot(t.axes[k], t.axes[k]))
    t.radius = min(t.radius, math.sqrt(n / longest))


@helper
def _is_over(s: TrustRegion) -> bool:
    """Steps are lost in rounding, or the gains are too small to catch up."""
    n, behind = len(s.offset), s.centre_value - s.island.incumbent_value
    if s.run_evaluations < _LEAST_RUN * (n + 2):
        return False
    is_hopeless = s.pace < behind / 2 or s.pace <= 1e-14 * abs(s.centre_value)
    return is_hopeless or not s.region.radius > 1e-13


@helper
def _update(s: TrustRegion) -> None:
    island, n = s.island, len(s.offset)
    keep_best(island)
    best = best_of(island.value, island.proposed)
    for row in range(island.proposed):
        _remember(s, island.position[row], island.value[row])
    if s.is_scattering:
        _begin_run(s, island.position[best], island.value[best])
        return
    for row in range(island.proposed):
        _note_wall(s, row)
    gain = s.centre_value - island.value[best]
    gain = gain if gain > 0 else 0.0
    s.run_evaluations += island.proposed
    s.pace = s.pace * math.exp(-min(island.proposed / (_PACE_MEMORY * (n + 2)), 0.5)) + gain
    _resize(s, best, gain)
    if gain > 0:
        _to_unit(island, island.position[best], s.region.centre)
        s.centre_value = island.value[best]
    if _is_over(s):
        s.is_scattering = True
        s.known_count = 0


@helper
def _follow_migrant(s: TrustRegion) -> None:
    """Go to an improving migrant: with the region if it is near, else with a new run."""
    island, t = s.island, s.region
    island.has_improving_migrant = False
    _remember(s, island.incumbent, island.incumbent_value)
    _to_unit(island, island.incumbent, t.pushes)
    if s.is_scattering or _measure(s, t.pushes, t.z_step) > _NEAR_MIGRANT:
        _begin_run(s, island.incumbent, island.incumbent_value)
    else:
        copy(t.centre, t.pushes)
        s.centre_value = island.incumbent_value


_view = viewer(TrustRegion)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    s = _view(address, table)
    island = s.island
    if request == START:
        for slot in range(len(island.best_value)):
            _remember(s, island.best_position[slot], island.best_value[slot])
        island.has_improving_migrant = False
        _begin_run(s, island.incumbent, island.incumbent_value)
    elif request == PROPOSE:
        if island.has_improving_migrant:
            _follow_migrant(s)
        _propose(s)
    elif request == UPDATE:
        _update(s)
    elif request == LEARN:
        _remember(s, island.arrival, island.arrival_value)
    else:
        take_in(island)
