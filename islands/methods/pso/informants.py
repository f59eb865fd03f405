"""Finding the neighbours that attract each particle. They are listed in ``Swarms.informants``."""

import math

import numpy as np

from islands.kernels.jit import helper, inline
from islands.kernels.lanes import WIDTH, Lanes, lane_numbers, spread, where
from islands.kernels.pointers import Pointer, gather, load, pointer_to, store
from islands.kernels.shuffles import widened
from islands.methods.bookkeeping import count_nonfinite
from islands.methods.pso.state import Swarms, ahead, best_of, unpack

# Counting takes a time that grows with the square of a swarm's size.
_MOST_COUNTED = 160


@inline
def _edges(s: Swarms, iteration: int) -> int:
    """How many a growing graph has gained. The last missing one comes at 0.8 of the horizon."""
    return math.floor(5 * iteration * (s.size * (s.size - 3) // 2) / (4 * s.rule.horizon))


@inline
def _proxy(s: Swarms, k: int, side: int, first: int, stop: int) -> int:
    """The proxy that the clique ``first`` to ``stop`` - 1 sees on that side; -1 if none."""
    proxy = s.value.shape[1] + side
    is_at_end = stop == s.size if side else first == 0
    return proxy if s.rule.proxies and is_at_end and s.best_value[k, proxy] < np.inf else -1


@inline
def _leaders(value: Lanes, index: Lanes, rival: Lanes, rival_index: Lanes) -> tuple[Lanes, Lanes]:
    """In each lane, the value and the index that :func:`ahead` would choose."""
    is_unknown = value != value
    is_level = (rival == value) | (is_unknown & (rival != rival))
    wins = (rival < value) | (is_unknown & (rival == rival)) | (is_level & (rival_index < index))
    return where(wins, rival, value), where(wins, rival_index, index)


@helper
def find_best(handle: Pointer, k: int, iteration: int) -> None:
    """Put each particle's best neighbour in row 1."""
    s = unpack(handle)
    guides, values = pointer_to(s.informants, (1,)), pointer_to(s.best_value, (k,))
    starts, is_alone = pointer_to(s.clique_starts, (0,)), len(s.clique_starts) > s.size
    for clique in range(0 if is_alone and not s.rule.proxies else len(s.clique_starts) - 1):
        first, stop = starts[clique], starts[clique + 1]
        best = best_of(s, k, first, stop)
        for side in range(2 * int(s.rule.proxies)):
            proxy = _proxy(s, k, side, first, stop)
            best = best if proxy < 0 else ahead(s, k, best, proxy)
        for i in range(first, stop):
            guides[i] = best
    edges = min(_edges(s, iteration), s.size * s.size)
    for start in range(0, s.size, WIDTH):
        index = lane_numbers() + start if is_alone and not s.rule.proxies else load(guides, start)
        value = gather(values, index)
        for link in range(len(s.links)):
            linked = load(s.links, (link, start))
            value, index = _leaders(value, index, gather(values, linked), linked)
        if s.rule.growing:
            lowest, found = spread(np.nan), index
            for j in range(s.size - 1, -1, -1):  # downwards, so that the first wins a tie
                is_born = widened(pointer_to(s.births, (k, j, start))) - 1 < edges  # 0 wraps round
                wins = is_born & ((values[j] <= lowest) | (lowest != lowest))
                lowest, found = where(wins, values[j], lowest), where(wins, j, found)
            value, index = _leaders(value, index, gather(values, found), found)
        store(guides, start, index)


@helper
def _enlist(handle: Pointer, k: int, i: int, neighbour: int) -> None:
    """Put ``neighbour`` in its place among particle i's informants, if it has one."""
    s = unpack(handle)
    values, column = pointer_to(s.best_value, (k,)), pointer_to(s.informants, (0, i))
    most, stride = len(s.informants) - 1, s.informants.shape[1]
    rank, value = column[0] + 1, values[neighbour]
    column[0] = min(rank, most)
    while rank > 1:
        other = column[(rank - 1) * stride]
        if not value < values[other] and ahead(s, k, other, neighbour) != neighbour:
            break
        if rank <= most:
            column[rank * stride] = other
        rank -= 1
    if rank <= most:
        column[rank * stride] = neighbour


@inline
def _enlist_by_counting(s: Swarms, k: int) -> bool:
    """List the best of a small swarm for its first particle, if all are finite, and say if so.

    A particle's rank is the number of those ahead of it. Counting them takes no branch.
    """
    values, most = pointer_to(s.best_value, (k,)), len(s.informants) - 1
    if s.size > _MOST_COUNTED or count_nonfinite(values, s.size):
        return False
    for start in range(0, s.size, WIDTH):
        own, ranks = load(values, start), spread(0)
        for j in range(start):
            ranks += where(values[j] <= own, spread(1), 0)
        for j in range(start, s.size):
            ranks += where(values[j] < own, spread(1), 0)
        for j in range(start, min(start + WIDTH, s.size)):
            ranks += where((values[j] == own) & (lane_numbers() + start > j), spread(1), 0)
        store(s.informants, (0, start), ranks)
    for i in range(s.size):
        rank = s.informants[0, i]
        s.informants[min(rank + 1, most), int(rank >= most)] = i  # column 1 takes the rest
    s.informants[0, 0] = min(s.size, most)
    return True


@helper
def rank_all(handle: Pointer, k: int, iteration: int) -> None:
    """List each particle's best neighbours: of its clique, the proxies, its links, new edges.

    If the swarm is one clique, the first particle's list serves them all.
    """
    s = unpack(handle)
    table, edges = s.informants, _edges(s, iteration)
    for clique in range(len(s.clique_starts) - 1):
        first, stop = s.clique_starts[clique], s.clique_starts[clique + 1]
        if not (is_one_clique(s) and _enlist_by_counting(s, k)):
            table[0, first] = 0
            for j in range(first, stop):
                _enlist(handle, k, first, j)
        for side in range(2):
            proxy = _proxy(s, k, side, first, stop)
            if proxy >= 0:
                _enlist(handle, k, first, proxy)
        if is_one_clique(s):
            return
        for i in range(stop - 1, first - 1, -1):  # downwards, since the first holds the clique's
            for row in range(table[0, first] + 1):
                table[row, i] = table[row, first]
            for link in range(len(s.links)):
                if s.links[link, i] != i:
                    _enlist(handle, k, i, s.links[link, i])
            for j in range(s.births.shape[1]):
                if 0 < s.births[k, i, j] <= edges:
                    _enlist(handle, k, i, j)


@inline
def is_one_clique(s: Swarms) -> bool:
    """Whether all particles have the same informants."""
    return len(s.clique_starts) == 2
