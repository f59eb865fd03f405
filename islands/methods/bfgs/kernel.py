"""Where runs of BFGS start, and when they are given up.

A run starts from an improving migrant, from new points, or with a hop from home, which is the
lowest minimum so far. A hop is shaped by the Hessian there and inherits it, so it costs a few
gradients. Its length grows whenever the run falls back into the same basin (Goedecker, 2004).
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Struct, Vector, viewer
from islands.kernels.vectors import add, best_of, copy, dot, fill
from islands.methods.bfgs import descent
from islands.methods.bfgs.descent import Descent
from islands.methods.compiled.folding import fold, locate
from islands.methods.compiled.state import (
    PROPOSE,
    START,
    UPDATE,
    IslandCore,
    keep_best,
    normals,
    scatter,
    take_in,
)

SCATTERING, HOPPING, PROBING, SEARCHING = range(4)
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 0.03, 1e-9, 0.3  # as shares of a variable's range


class Bfgs(Struct):
    """One run at a time."""

    island: IslandCore
    descent: Descent
    hop_share: float  # of the evaluations
    hop_credit: float
    phase: int
    probed: int
    anchor: Vector  # a point of the run, for the variables that it does not move
    first_value: float
    pace: float  # a fading sum of the gains
    is_hop: bool
    radius: float
    origin: Vector  # of the hop
    hop_squared: float
    home: Vector
    home_anchor: Vector
    home_value: float
    home_unit: float  # 0 until there are directions
    home_directions: Matrix


@helper
def begin(s: Bfgs, value: float, unit: float) -> None:
    """Start a run at the descent's point. With a ``unit`` it is a hop's, and has directions."""
    descent.begin(s.descent, value, unit)
    s.first_value, s.pace, s.probed, s.is_hop = value, 0.0, 0, unit > 0
    s.phase = PROBING if len(s.home) and value < math.inf else SCATTERING


@helper
def begin_at(s: Bfgs, point: Vector, value: float) -> None:
    """Start a run at ``point``."""
    copy(s.anchor, point)
    locate(s.island, point, s.descent.x)
    begin(s, value, 0.0)


@helper
def restart(s: Bfgs) -> None:
    """End a run, and choose where the next comes from."""
    island = s.island
    if s.is_hop:
        add(s.origin, -1.0, s.descent.x, len(s.origin))
        is_back = dot(s.origin, s.origin) < 0.1 * s.hop_squared
        s.radius = min(max(s.radius * (1.1 if is_back else 0.97), _LEAST_RADIUS), _MOST_RADIUS)
    s.is_hop = s.hop_credit > 0 and s.home_unit > 0
    s.phase = HOPPING if s.is_hop else SCATTERING
    if island.has_improving_migrant:
        island.has_improving_migrant = False
        begin_at(s, island.incumbent, island.incumbent_value)


@helper
def offer(s: Bfgs, row: int, multiple: float, direction: Vector) -> None:
    """Make a row of the batch the run's point, moved by a multiple of ``direction``."""
    d = s.descent
    for i in range(len(d.x)):
        d.scratch[i] = d.x[i] + multiple * direction[i]
    copy(s.island.position[row], s.anchor)
    fold(s.island, row, d.scratch)


@helper
def aim_hop(s: Bfgs, stream: int) -> None:
    """Go home, and draw a path from there."""
    d, n, z, size = s.descent, len(s.home), s.island.noise, 0.0
    normals(s.island, s.island.generation, stream, n + 1)
    fill(d.path, 0.0)
    for i in range(n):
        copy(d.directions[i], s.home_directions[i])
        add(d.path, z[i], d.directions[i], n)
        size += dot(d.directions[i], d.directions[i])
    d.alpha = s.radius * math.exp(0.2 * z[n]) * math.sqrt(n / size)
    d.reach, s.hop_squared = descent.REACH * d.alpha, d.alpha * d.alpha * dot(d.path, d.path)
    copy(d.x, s.home)
    copy(s.origin, s.home)
    copy(s.anchor, s.home_anchor)


@helper
def _propose(s: Bfgs) -> None:
    island, d, n = s.island, s.descent, len(s.home)
    if s.phase == SCATTERING:
        scatter(island)
    elif s.phase == PROBING:
        island.proposed = min(n * (1 + d.is_central) - s.probed, len(island.value))
        for row in range(island.proposed):
            probe = s.probed + row
            offer(s, row, d.reach if probe < n else -d.reach, d.directions[probe % n])
    else:
        if s.phase == HOPPING:
            aim_hop(s, 0)
        island.proposed = 1
        offer(s, 0, d.alpha, d.path)


@helper
def _is_hopeless(s: Bfgs) -> bool:
    """It gains too slowly to catch up, or it has nearly fallen back to home."""
    fx, behind = s.descent.fx, s.descent.fx - s.island.incumbent_value
    is_home = 0 < fx - s.home_value < 1e-3 * (s.first_value - s.home_value) and s.is_hop
    is_slow = (
        s.pace < (0.5 if s.island.has_improving_migrant else 0.2 if s.is_hop else 0.05) * behind
    )
    return s.descent.iteration >= 3 - s.is_hop and (is_home or is_slow)


@helper
def end_iteration(s: Bfgs) -> None:
    """Move to the best try, and give the run up if it is over."""
    d = s.descent
    descent.move(d)
    s.phase, s.probed, s.pace = PROBING, 0, (0.2 if s.is_hop else 0.5) * s.pace + d.gain
    if d.fx < s.home_value:
        s.home_value = d.fx
        copy(s.home, d.x)
        copy(s.home_anchor, s.anchor)
        if d.gain > 1e-6 * (s.first_value - d.fx):  # later directions are shaped by rounding
            s.home_unit = d.unit
            for i in range(len(d.x)):
                copy(s.home_directions[i], d.directions[i])
    is_flat = d.unit == math.inf
    if is_flat or d.failures > 3 or d.iteration > 30 * (5 + len(d.x)) or _is_hopeless(s):
        restart(s)


@helper
def note_batch(s: Bfgs) -> None:
    """What every batch changes."""
    keep_best(s.island)
    s.hop_credit += s.island.proposed * (s.hop_share - s.is_hop)


@helper
def begin_at_best(s: Bfgs) -> None:
    """Start a run at the batch's best point."""
    best = best_of(s.island.value, s.island.proposed)
    begin_at(s, s.island.position[best], s.island.value[best])
    if s.phase == SCATTERING:
        restart(s)


@helper
def land(s: Bfgs, value: float) -> None:
    """Start a run at the end of the hop."""
    d = s.descent
    add(d.x, d.alpha, d.path, len(d.x))
    begin(s, value, s.home_unit)
    if s.phase == SCATTERING:
        restart(s)


@helper
def start(s: Bfgs) -> None:
    """Start the first run, at the best point known."""
    s.island.has_improving_migrant = False
    s.radius = _FIRST_RADIUS
    s.home_value = math.inf
    begin_at(s, s.island.incumbent, s.island.incumbent_value)


@helper
def _update(s: Bfgs) -> None:
    island, d, values = s.island, s.descent, s.island.value
    note_batch(s)
    if s.phase == SCATTERING:
        begin_at_best(s)
    elif s.phase == HOPPING:
        land(s, values[0])
    elif s.phase == PROBING:
        for row in range(island.proposed):
            d.probes[s.probed + row] = values[row]
        s.probed += island.proposed
        if s.probed == len(d.x) * (1 + d.is_central):
            s.phase = SEARCHING
            if not descent.aim(d):
                end_iteration(s)
    elif not descent.search_line(d, values[0]):
        end_iteration(s)


_view = viewer(Bfgs)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    s = _view(address, table)
    if request == START:
        start(s)
    elif request == PROPOSE:
        _propose(s)
    elif request == UPDATE:
        _update(s)
    else:
        take_in(s.island)
