"""Every move but plain PSO's on a clique: sparse and growing neighbourhoods, proxies, ranked FIPS,
inertia schedules, charged particles and restarts.
"""

import math

import numpy as np

from islands.kernels import philox
from islands.kernels.jit import helper, inline
from islands.kernels.lanes import WIDTH, lane_numbers, where
from islands.kernels.pointers import Pointer, load, store
from islands.methods.pso import charges, fips, informants
from islands.methods.pso.flight import (
    draw_words,
    fly,
    offset_of,
    scattered,
    tile_of,
)
from islands.methods.pso.state import (
    BEST,
    GAIN_ITERATION,
    GAIN_VALUE,
    LINEAR,
    STEPPED,
    Rule,
    Swarms,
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
def _is_stale(s: Swarms, k: int, i: int, value: float, iteration: int, patience: float) -> bool:
    """Whether entry i of ``gains``, now at ``value``, has waited too long; if so it is reset."""
    if not value >= s.gains[k, GAIN_VALUE, i]:
        s.gains[k, GAIN_VALUE, i], s.gains[k, GAIN_ITERATION, i] = value, iteration
    stale = iteration - s.gains[k, GAIN_ITERATION, i] >= patience
    if stale:
        s.gains[k, GAIN_VALUE, i] = np.nan
    return bool(stale)


@helper
def _restart(handle: Pointer, k: int, iteration: int, everyone: bool) -> None:
    """Scatter every particle, or each stale one but the best, and make it forget its p."""
    s = unpack(handle)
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


@inline
def _move_island(handle: Pointer, k: int, iteration: int) -> None:
    s = unpack(handle)
    rule, best = s.rule, s.counters[k, BEST]
    leading, tiles, dim = s.best_value[k, best], s.position.shape[1], s.position.shape[2]
    if rule.swarm_patience and _is_stale(s, k, s.size, leading, iteration, rule.swarm_patience):
        if not leading >= s.own_best[k, 0]:
            s.own_best[k, 0] = leading
            for d in range(dim):
                s.own_best[k, 1 + d] = s.best_position[k, best // WIDTH, d, best % WIDTH]
        _restart(handle, k, iteration, True)
        s.counters[k, BEST] = 0
        return
    if rule.ranked:
        informants.rank_all(handle, k, iteration)
    else:
        informants.find_best(handle, k, iteration)
    inertia = _inertia(rule, iteration)
    # In so many tiles, further terms are added to the velocity ahead of the flight.
    prepared = tiles if rule.ranked else charges.charged_tiles(s)
    for tile in range(prepared):
        for d in range(dim):
            store(s.velocity, (k, tile, d), load(s.velocity, (k, tile, d)) * inertia)
        if rule.ranked and informants.is_one_clique(s):
            fips.inform_alike(handle, k, iteration, tile)
        elif rule.ranked:
            fips.inform_each(handle, k, iteration, tile)
    charges.repel(handle, k)
    for tile in range(tiles):
        weights = 1.0 if tile < prepared else inertia, rule.social * (1 - 0.5 * rule.ranked)
        draw_words(s, k, philox.ACCELERATE, iteration, tile, (0, 1))
        if informants.is_one_clique(s):
            fly(s, tile_of(s, k, tile, offset_of(s, s.informants[1, 0]), 0), weights)
        else:
            guides = offset_of(s, load(s.informants, (1, tile * WIDTH)))
            fly(s, tile_of(s, k, tile, guides, 0), weights)
    if rule.particle_patience:
        _restart(handle, k, iteration, False)


def move(handle: Pointer, first: int, stop: int, iteration: int) -> None:
    """Move islands ``first`` to ``stop`` - 1. See ``flight.compiled``."""
    for k in range(first, stop):
        _move_island(handle, k, iteration)
