"""Ranked FIPS: the pulls of a particle's second and later informants.

Those are numbered from 0. Informants 2 r and 2 r + 1 take their random numbers from the high and
the low halves of the words in row r. A *pull* is the offset of an informant's best point, and its
weight, which is 0 if the particle has no such informant.
"""

from typing import Any

from islands.kernels import philox
from islands.kernels.jit import helper, inline
from islands.kernels.lanes import WIDTH, Lanes, count, fma, spread, where
from islands.kernels.pointers import Pointer, advance_pointer, gather, load, pointer_to, store
from islands.methods.pso.flight import draw_words, high_pull, low_pull, offset_of, words_at
from islands.methods.pso.state import Swarms, unpack


@helper
def _draw_pairs(handle: Pointer, k: int, iteration: int, tile: int, first: int, pairs: int) -> None:
    """Fill so many rows of words, for the informants from ``first`` on."""
    start = first >> 1
    draw_words(unpack(handle), k, philox.INFORM, iteration, tile, (start, start + pairs))


@inline
def _pulled(island: Pointer, word: Lanes, x: Lanes, v: Lanes, even: Any, odd: Any) -> Lanes:
    """``v`` with the pulls of a pair of informants."""
    v = fma(high_pull(x, word, even[1]), gather(island, even[0]) - x, v)
    return fma(low_pull(x, word, odd[1]), gather(island, odd[0]) - x, v)


@inline
def _shared_pull(s: Swarms, number: int, weight: float) -> tuple[int, float]:
    is_known = number + 2 <= s.informants[0, 0]
    return offset_of(s, s.informants[number + 2 if is_known else 1, 0]), weight * is_known


@helper
def inform_alike(handle: Pointer, k: int, iteration: int, tile: int) -> None:
    """Add the pulls to a tile's velocities, four at a time, in a swarm that is one clique."""
    s = unpack(handle)
    positions, velocities = pointer_to(s.position, (k, tile)), pointer_to(s.velocity, (k, tile))
    weight = 0.25 * s.rule.social
    for first in range(0, s.informants[0, 0] - 1, 4):
        _draw_pairs(handle, k, iteration, tile, first, 2)
        a, b = _shared_pull(s, first, weight), _shared_pull(s, first + 1, weight / 2)
        c, d = _shared_pull(s, first + 2, weight / 4), _shared_pull(s, first + 3, weight / 8)
        for coordinate in range(s.position.shape[2]):
            at = coordinate * WIDTH
            x, island = load(positions, at), advance_pointer(pointer_to(s.best_position, (k,)), at)
            v = _pulled(island, load(words_at(s, 0), at), x, load(velocities, at), a, b)
            store(velocities, at, _pulled(island, load(words_at(s, 1), at), x, v, c, d))
        weight /= 16


@inline
def _own_pull(s: Swarms, tile: int, number: int, weight: float) -> tuple[Lanes, Lanes]:
    is_known = load(s.informants, (0, tile * WIDTH)) >= number + 2
    listed = load(s.informants, (min(number + 2, len(s.informants) - 1), tile * WIDTH))
    return offset_of(s, where(is_known, listed, 0)), where(is_known, spread(weight), 0.0)


@helper
def inform_each(handle: Pointer, k: int, iteration: int, tile: int) -> None:
    """Likewise, two at a time, where each particle has informants of its own."""
    s = unpack(handle)
    positions, velocities = pointer_to(s.position, (k, tile)), pointer_to(s.velocity, (k, tile))
    first, weight = 0, 0.25 * s.rule.social
    while count(load(s.informants, (0, tile * WIDTH)) >= first + 2):
        _draw_pairs(handle, k, iteration, tile, first, 1)
        a, b = _own_pull(s, tile, first, weight), _own_pull(s, tile, first + 1, weight / 2)
        for coordinate in range(s.position.shape[2]):
            at = coordinate * WIDTH
            x, island = load(positions, at), advance_pointer(pointer_to(s.best_position, (k,)), at)
            v = _pulled(island, load(words_at(s, 0), at), x, load(velocities, at), a, b)
            store(velocities, at, v)
        first += 2
        weight /= 4
