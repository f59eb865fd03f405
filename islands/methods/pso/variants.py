"""Every move but plain PSO's on a clique: sparse and growing neighbourhoods, proxies, ranked FIPS,
inertia schedules, charged particles and restarts.

A season calls :func:`mover` through its address, so plain PSO neither compiles nor runs any of it.
"""

import functools
import math

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from islands.kernels import philox
from islands.kernels.jit import c_function, inline
from islands.kernels.lanes import (
    WIDTH,
    Pointer,
    convert,
    count,
    fma,
    gather,
    lane_numbers,
    load,
    pointer_to,
    spread,
    sqrt,
    store,
    where,
)
from islands.methods.pso.flight import draw_words, fly_tile, offset_of, pulls, scattered
from islands.methods.pso.state import (
    BEST,
    GAIN_ITERATION,
    GAIN_VALUE,
    LINEAR,
    LOWER,
    STEPPED,
    UPPER,
    Rule,
    Swarms,
    ahead,
    unpack,
)


@inline
def _inertia(rule: Rule, iteration: int) -> float:
    if rule.schedule == STEPPED:
        return max(0.4, 0.9 - 0.1 * math.floor(25 * iteration / (4 * rule.horizon)))
    if rule.schedule == LINEAR:
        return max(0.4, 0.9 - 0.5 * iteration / rule.horizon)
    return rule.inertia


@inline
def _enlist(s: Swarms, k: int, i: int, neighbour: int) -> None:
    """Put ``neighbour`` in its place among particle i's informants, if it has one."""
    table, most = s.informants, len(s.informants) - 1
    place = table[0, i] + 1
    while place > 1 and ahead(s, k, table[place - 1, i], neighbour) == neighbour:
        if place <= most:
            table[place, i] = table[place - 1, i]
        place -= 1
    if place <= most:
        table[place, i] = neighbour
        table[0, i] = min(table[0, i] + 1, most)


@inline
def _rank_informants(s: Swarms, k: int, iteration: int) -> None:
    """List each particle's best neighbours: of its clique, the proxies, its links, new edges."""
    table, first_proxy = s.informants, s.value.shape[1]
    # The last missing edge comes at 0.8 of the horizon.
    edges = math.floor(5 * iteration * (s.size * (s.size - 3) // 2) / (4 * s.rule.horizon))
    for clique in range(len(s.clique_starts) - 1):
        first, stop = s.clique_starts[clique], s.clique_starts[clique + 1]
        table[0, first] = 0
        for j in range(first, stop):
            _enlist(s, k, first, j)
        if s.rule.proxies and first == 0 and s.best_value[k, first_proxy] < np.inf:
            _enlist(s, k, first, first_proxy)
        if s.rule.proxies and stop == s.size and s.best_value[k, first_proxy + 1] < np.inf:
            _enlist(s, k, first, first_proxy + 1)
        for i in range(stop - 1, first - 1, -1):  # downwards, since the first holds the clique's
            for row in range(table[0, first] + 1):
                table[row, i] = table[row, first]
            for link in range(s.links.shape[1]):
                if s.links[i, link] != i:
                    _enlist(s, k, i, s.links[i, link])
            for j in range(s.births.shape[2]):
                if 0 < s.births[k, i, j] <= edges:
                    _enlist(s, k, i, j)


@inline
def _inform(s: Swarms, k: int, iteration: int, tile: int) -> None:
    """Add the pulls of the second and later informants to the velocity."""
    dim, known = s.position.shape[2], load(s.informants, (0, tile * WIDTH))
    weight = 0.5 * s.rule.social
    for rank in range(2, len(s.informants)):
        weight *= 0.5
        present = known >= rank
        if count(present) == 0:
            break
        offsets = offset_of(s, where(present, load(s.informants, (rank, tile * WIDTH)), 0))
        draw_words(s, k, philox.INFORM, iteration, tile, (rank - 2) * ((dim + 3) // 4))
        for d in range(dim):
            at = (k, tile, d)
            p = gather(pointer_to(s.best_position, (k, 0, d)), offsets)
            pull = where(present, pulls(s.position, load(s.words, (d,)), 0.0, weight)[1], 0.0)
            store(s.velocity, at, fma(pull, p - load(s.position, at), load(s.velocity, at)))


@inline
def _repel(s: Swarms, k: int, tile: int) -> None:
    """Add Q**2 (x_i - x_j) / r**3 for each other charged particle j at a distance r in range."""
    dim, rule = s.position.shape[2], s.rule
    charged = lane_numbers() + tile * WIDTH < int(rule.charged)
    for j in range(int(rule.charged)):
        squared = spread(0.0)
        for d in range(dim):
            width = np.float64(s.box[d, UPPER]) - s.box[d, LOWER]
            gap = load(s.position, (k, tile, d)) - s.position[k, j // WIDTH, d, j % WIDTH]
            scaled = convert(gap, 0.0) * (1 / width if width > 0 else 0.0)
            squared = fma(scaled, scaled, squared)
        r = sqrt(squared)
        felt = charged & (r >= rule.core) & (r <= rule.perception)
        force = convert(where(felt, rule.charge * rule.charge / (r * squared), 0.0), s.position)
        for d in range(dim if count(felt) else 0):
            at = (k, tile, d)
            gap = load(s.position, at) - s.position[k, j // WIDTH, d, j % WIDTH]
            store(s.velocity, at, fma(force, gap, load(s.velocity, at)))


@inline
def _is_stale(s: Swarms, k: int, i: int, value: float, iteration: int, patience: float) -> bool:
    """Whether entry i of ``gains``, now at ``value``, has waited too long; if so it is reset."""
    if not value >= s.gains[k, GAIN_VALUE, i]:
        s.gains[k, GAIN_VALUE, i], s.gains[k, GAIN_ITERATION, i] = value, iteration
    stale = iteration - s.gains[k, GAIN_ITERATION, i] >= patience
    if stale:
        s.gains[k, GAIN_VALUE, i] = np.nan
    return bool(stale)


@inline
def _restart(s: Swarms, k: int, iteration: int, everyone: bool) -> None:
    """Scatter every particle, or each stale one but the best, and make it forget its p."""
    best, patience = s.counters[k, BEST], s.rule.particle_patience
    for i in range(s.size):
        if everyone or (i != best and _is_stale(s, k, i, s.best_value[k, i], iteration, patience)):
            s.best_value[k, i] = s.gains[k, GAIN_VALUE, i] = np.nan
            tile, lane = i // WIDTH, lane_numbers() == i % WIDTH
            for d in range(s.position.shape[2]):
                at = (k, tile, d)
                x, v = scattered(s, k, iteration, tile, d)
                store(s.position, at, where(lane, x, load(s.position, at)))
                store(s.velocity, at, where(lane, v, load(s.velocity, at)))


def _move(handle: Pointer, k: int, iteration: int) -> None:
    s = unpack(handle)
    rule, best = s.rule, s.counters[k, BEST]
    leading, tiles, dim = s.best_value[k, best], s.position.shape[1], s.position.shape[2]
    if rule.swarm_patience and _is_stale(s, k, s.size, leading, iteration, rule.swarm_patience):
        if not leading >= s.own_best[k, 0]:
            s.own_best[k, 0] = leading
            for d in range(dim):
                s.own_best[k, 1 + d] = s.best_position[k, best // WIDTH, d, best % WIDTH]
        _restart(s, k, iteration, True)
        s.counters[k, BEST] = 0
        return
    _rank_informants(s, k, iteration)
    inertia = _inertia(rule, iteration)
    if rule.ranked or rule.charged:  # their terms are added to the velocity ahead of the flight
        for tile in range(tiles):
            for d in range(dim):
                store(s.velocity, (k, tile, d), load(s.velocity, (k, tile, d)) * inertia)
            _inform(s, k, iteration, tile)
            if tile * WIDTH < rule.charged:
                _repel(s, k, tile)
        inertia = 1.0
    for tile in range(tiles):
        guides = offset_of(s, load(s.informants, (1, tile * WIDTH)))
        fly_tile(s, k, iteration, tile, guides, inertia, rule.social * (1 - 0.5 * rule.ranked))
    if rule.particle_patience:
        _restart(s, k, iteration, False)


@functools.cache
def mover(dtype: np.dtype) -> CFunc:
    """The C function ``move(handle, island, iteration)`` for points of ``dtype``."""
    handle = types.CPointer(numba.from_dtype(dtype))
    return c_function(_move, types.void(handle, types.int64, types.int64))
