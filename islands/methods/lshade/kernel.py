"""L-SHADE (Tanabe and Fukunaga, 2014) and jSO (Brest, Maučec and Bošković, 2017)."""

import math
from typing import Any

from islands.kernels.jit import helper, inline
from islands.kernels.lanes import WIDTH, where
from islands.kernels.pointers import load, store
from islands.kernels.structs import Matrix, Struct, Vector, viewer
from islands.kernels.vectors import copy, fill, is_better, rank, rank_some, worst_of
from islands.kernels.vmath import clamp
from islands.methods.compiled.state import (
    CHOICES,
    NOISE_BLOCK,
    PROPOSE,
    PROXY,
    START,
    UPDATE,
    IslandCore,
    put,
    take_in,
    uniforms,
    uniforms_of_streams,
)

FINAL_SIZE = 4
DRAWS = 8  # each trial takes this many uniform numbers, and one more for each variable

_MOST_PAIRS = 8  # of trials whose random numbers are drawn together
_FLAT_GENERATIONS = 20
_TERMINAL = -1.0  # in the memory, a CR that stays 0


class Shade(Struct):
    """The first ``alive`` individuals take part."""

    island: IslandCore
    is_jso: bool
    budget: int
    closed_for: float
    archive_rate: float
    began: int  # the island's evaluations when this run began
    length: int  # those that the run is to take
    alive: int
    flat_for: int
    memory_f: Vector
    memory_cr: Vector
    memory_slot: int
    f: Vector  # of each trial
    cr: Vector
    archive: Matrix
    archived: int
    turn: int  # with a width: the individual that the batch's first trial is for
    sums: Vector  # of F, F², CR and CR² of the successes since each individual had a trial


@helper
def _progress(s: Shade) -> float:
    return min(1.0, (s.island.evaluations - s.began) / s.length)


@helper
def _start(s: Shade) -> None:
    size = len(s.island.best_value)
    s.began = s.island.evaluations - size
    left = s.budget - s.began % s.budget
    s.length = left if left > 20 * size or s.began == 0 else s.budget
    s.alive, s.archived, s.memory_slot, s.flat_for = size, 0, 0, 0
    s.turn = 0
    fill(s.sums, 0.0)
    fill(s.memory_f, 0.3 if s.is_jso else 0.5)
    fill(s.memory_cr, 0.8 if s.is_jso else 0.5)
    if s.is_jso:
        s.memory_f[len(s.memory_f) - 1] = s.memory_cr[len(s.memory_f) - 1] = 0.9


@inline
def _parameters(s: Shade, u: Vector, angles: Vector, progress: float) -> tuple[float, float]:
    """CR is normal around the memory's, and F is Cauchy around it, given that it is positive.

    ``angles`` has, for each slot of the memory, the angle at which the Cauchy number is 0.
    """
    slot = int(u[0] * len(s.memory_f))
    f, cr = s.memory_f[slot], s.memory_cr[slot]
    if cr != _TERMINAL:
        cr += 0.1 * (math.sqrt(-2 * math.log(1 - u[1])) * math.cos(2 * math.pi * u[2]))
    cr = min(1.0, max(0.0, cr))
    least = angles[slot]
    f = min(1.0, max(1e-12, f + 0.1 * math.tan(least + u[3] * (math.pi / 2 - least))))
    if s.is_jso:
        cr = max(cr, 0.7 if progress < 0.25 else 0.6 if progress < 0.5 else 0.0)
        f = min(f, 0.7) if progress < 0.6 else f
    return f, cr


@helper
def _parent(s: Shade, row: int) -> int:
    """With a width, the individuals take turns, and one may have several trials in a batch."""
    return row if s.island.width == 0 else (s.turn + row) % s.alive


@inline
def _draw(island: IslandCore, row: int, blocks: int, scratch: int) -> int:
    """Draw so many blocks for each of the next trials that fit in ``scratch``. Return how many."""
    pairs = min(_MOST_PAIRS, scratch // (2 * blocks * NOISE_BLOCK), (island.proposed - row) >> 1)
    if pairs:
        uniforms_of_streams(island, row, pairs, blocks)
    else:
        uniforms(island, island.generation, row, blocks * NOISE_BLOCK)
    return max(1, 2 * pairs)


@inline
def _parents(s: Shade, i: int, u: Vector, leaders: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Individual i, a leader, and two whose difference is added. The last may be archived."""
    points, alive = s.island.best_position, s.alive
    first = int(u[5] * (alive - 1))
    first += first >= i
    second = int(u[6] * (alive + s.archived - 2))
    second += second >= min(i, first)
    second += second >= max(i, first)
    minus = points[second] if second < alive else s.archive[second - alive]
    return points[i], points[s.island.order[int(u[4] * leaders)]], points[first], minus


@inline
def _cross(island: IslandCore, trial: Vector, parents: Any, u: Vector, weights: Any) -> None:
    """Mutate the coordinates whose ``u`` is below CR. A step past a wall ends halfway to it."""
    (x, best, plus, minus), (f_best, f, cr) = parents, weights
    lower, upper = island.lower, island.upper
    for start in range(0, len(x) if len(x) >= WIDTH else 0, WIDTH):
        at = (min(start, len(x) - WIDTH),)  # the last eight may overlap those before
        own = load(x, at)
        v = own + (load(best, at) - own) * f_best + (load(plus, at) - load(minus, at)) * f
        wall = clamp(v, load(lower, at), load(upper, at))
        v = where(v == wall, v, own + (wall - own) * 0.5)
        store(trial, at, where(load(u, at) < cr, v, own))
    for d in range(len(x) if len(x) < WIDTH else 0):
        step = x[d] + f_best * (best[d] - x[d]) + f * (plus[d] - minus[d])
        inside = min(max(lower[d], step), upper[d])
        step = step if step == inside else x[d] + (inside - x[d]) / 2
        trial[d] = step if u[d] < cr else x[d]


@helper
def _propose(s: Shade) -> None:
    """current-to-pbest/1 with binomial crossover."""
    island, alive, progress = s.island, s.alive, _progress(s)
    dim = len(island.lower)
    share = 0.25 - 0.125 * progress if s.is_jso else 0.11
    boost = (0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2) if s.is_jso else 1.0
    leaders = max(2, int(share * alive + 0.5))
    rank_some(island.best_value, island.order, alive, leaders, False)
    scratch = len(island.noise) - len(s.memory_f)  # at least dim + 26; a trial takes up to dim + 23
    angles = island.noise[scratch:]
    for slot in range(len(angles)):
        angles[slot] = math.atan(-s.memory_f[slot] / 0.1)
    island.proposed = island.width or alive
    blocks, start = (DRAWS + dim + NOISE_BLOCK - 1) // NOISE_BLOCK, 0
    while start < island.proposed:
        stop = start + _draw(island, start, blocks, scratch)
        # The CPU overlaps the trials' logarithms and tangents only if little comes between them.
        for row in range(start, stop):
            u = island.noise[(row - start) * blocks * NOISE_BLOCK :]
            s.f[row], s.cr[row] = _parameters(s, u, angles, progress)
            u[DRAWS + island.free[int(u[7] * len(island.free))]] = -1.0  # one always changes
        for row in range(start, stop):
            u, f = island.noise[(row - start) * blocks * NOISE_BLOCK :], s.f[row]
            parents = _parents(s, _parent(s, row), u, leaders)
            _cross(island, island.position[row], parents, u[DRAWS:], (boost * f, f, s.cr[row]))
        start = stop


@helper
def _add_successes(s: Shade) -> None:
    """Add the batch's successful F and CR to the sums, weighted by their gains."""
    old, new, sums = s.island.best_value, s.island.value, s.sums
    most = 0.0
    for row in range(s.island.proposed):
        gain = old[_parent(s, row)] / 2 - new[row] / 2  # halves cannot overflow
        most = gain if most < gain < math.inf else most
    for row in range(s.island.proposed):
        before = old[_parent(s, row)]
        if new[row] < before:
            gain = before / 2 - new[row] / 2
            weight = gain / most if gain < most else 1.0
            sums[0] += weight * s.f[row]
            sums[1] += weight * s.f[row] * s.f[row]
            sums[2] += weight * s.cr[row]
            sums[3] += weight * s.cr[row] * s.cr[row]


@helper
def _remember(s: Shade) -> None:
    """Note the Lehmer means of a generation's successful F and CR."""
    f, f2, cr, cr2 = s.sums[0], s.sums[1], s.sums[2], s.sums[3]
    fill(s.sums, 0.0)
    if f > 0:
        slot, kept = s.memory_slot, 0.5 * s.is_jso
        s.memory_f[slot] = kept * s.memory_f[slot] + (1 - kept) * f2 / f
        if cr == 0 or s.memory_cr[slot] == _TERMINAL:
            s.memory_cr[slot] = _TERMINAL
        else:
            s.memory_cr[slot] = kept * s.memory_cr[slot] + (1 - kept) * cr2 / cr
        s.memory_slot = (slot + 1) % (len(s.memory_f) - s.is_jso)  # jSO's last slot is fixed


@helper
def _select(s: Shade) -> None:
    """Keep the trials that are no worse. The parents of better ones go to the archive."""
    island, capacity = s.island, int(s.archive_rate * s.alive + 0.5)
    uniforms(island, island.generation, CHOICES, island.proposed)
    u = island.noise
    for row in range(island.proposed):
        i = _parent(s, row)
        if island.value[row] < island.best_value[i]:
            slot = s.archived if s.archived < capacity else int(u[row] * capacity)
            s.archived = min(s.archived + 1, capacity)
            copy(s.archive[slot], island.best_position[i])
        if not is_better(island.best_value[i], island.value[row]):
            put(island, i, island.position[row], island.value[row])


@helper
def _swap(island: IslandCore, i: int, j: int) -> None:
    points, values = island.best_position, island.best_value
    values[i], values[j] = values[j], values[i]
    for d in range(len(island.lower)):
        points[i, d], points[j, d] = points[j, d], points[i, d]


@helper
def _shrink(s: Shade) -> None:
    """Retire the worst. Start anew once the budget is spent, or all values have long been equal."""
    island, progress = s.island, _progress(s)
    values = island.best_value
    alive = int(len(values) + (FINAL_SIZE - len(values)) * progress + 0.5)
    if alive < s.alive:
        # The losers among the first `alive` change places with the best of the rest.
        retired, losers, rest, moved = s.alive - alive, island.order, island.batch_order, 0
        rank_some(values, losers, s.alive, retired, True)
        rank(values[alive:], rest, retired)
        for i in range(retired - 1, -1, -1):
            if losers[i] < alive:
                _swap(island, alive + rest[moved], losers[i])
                moved += 1
        s.alive = alive
    s.archived = min(s.archived, int(s.archive_rate * s.alive + 0.5))
    is_flat, i = True, 0
    while is_flat and i < s.alive:
        is_near = abs(values[i] - values[0]) <= 4e-16 * abs(values[0]) < math.inf
        is_flat = is_near or not (values[i] < math.inf or values[0] < math.inf)
        i += 1
    s.flat_for = (s.flat_for + 1) * is_flat
    island.is_searching = progress < 1 and s.flat_for <= _FLAT_GENERATIONS


@helper
def _receive(s: Shade) -> None:
    """While the population is open, an improving migrant takes the worst living member's place."""
    island, slot = s.island, s.island.slot
    is_open = island.is_searching and _progress(s) >= s.closed_for
    if is_open or slot >= s.alive or not island.is_searching:
        take_in(island)
    if is_open and island.has_improving_migrant and island.arrival_value == island.incumbent_value:
        island.has_improving_migrant = False
        if slot == PROXY:  # it steers differences, and replaces no individual
            copy(s.archive[0], island.arrival)
            s.archived = max(s.archived, 1)
        elif slot >= s.alive:
            _swap(island, slot, worst_of(island.best_value, s.alive))


_view = viewer(Shade)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    s = _view(address, table)
    if request == START:
        _start(s)
    elif request == PROPOSE:
        _propose(s)
    elif request == UPDATE:
        _add_successes(s)
        _select(s)
        s.turn += s.island.proposed
        if s.turn >= s.alive:  # the end of a generation
            s.turn %= s.alive
            _remember(s)
            _shrink(s)
    else:
        _receive(s)
