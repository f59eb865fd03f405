"""How particles are placed and moved."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from islands.kernels import philox
from islands.kernels.jit import c_function, inline
from islands.kernels.lanes import WIDTH, Lanes, convert, fma, from_bits, spread, where
from islands.kernels.pointers import Pointer, advance_pointer, gather, load, pointer_to, store
from islands.kernels.shuffles import halves, join, spliced, zipped
from islands.kernels.vmath import by_precision, clamp
from islands.methods.pso.state import (
    BEST,
    BOX_COLUMNS,
    LOWER,
    NEGATIVE_LIMIT,
    SPEED_LIMIT,
    UPPER,
    Swarms,
    unpack,
)

# A particle that meets a wall stops on it and turns back at this share of its speed, so that a
# minimum on the wall is reached exactly, yet no swarm sticks there.
REBOUND = -0.5

_BITS_OF_2_36 = (1023 + 36) << 52
_BITS_OF_2_20 = (1023 + 20) << 52


@inline
def scattered(s: Swarms, k: int, iteration: int, tile: int, d: int) -> tuple[Lanes, Lanes]:
    """A uniform position, and a velocity that leads halfway to another uniform point."""
    low, high = np.float64(s.box[d, LOWER]), np.float64(s.box[d, UPPER])
    words = philox.draw(s.keys[k], philox.SCATTER, iteration, tile, d)
    here, there = philox.unit(words[0], words[1]), philox.unit(words[2], words[3])
    x = clamp(fma(here, high - low, low), low, high)
    return convert(x, s.position), convert((there - here) * (0.5 * (high - low)), s.position)


def scatter(handle: Pointer, first: int, stop: int, iteration: int) -> None:
    """Place all particles of islands ``first`` to ``stop`` - 1 anew."""
    s = unpack(handle)
    for k in range(first, stop):
        for tile in range(s.position.shape[1]):
            for d in range(s.position.shape[2]):
                x, v = scattered(s, k, iteration, tile, d)
                store(s.position, (k, tile, d), x)
                store(s.velocity, (k, tile, d), v)


@inline
def low_pull(like: Any, word: Lanes, strongest: Any) -> Lanes:
    """U(0, strongest), from the low 16 bits of a random word. ``strongest`` may be lanes."""
    if by_precision(like, True, False):
        # In the mantissa of 2**36 these bits are worth a fraction in [0, 1).
        shifted = from_bits(spliced(word, False, _BITS_OF_2_36))
        return convert(fma(shifted, strongest, -(2.0**36) * strongest), like)
    return convert(word & 0xFFFF, like) * convert(spread(strongest / 65536), like)


@inline
def high_pull(like: Any, word: Lanes, strongest: Any) -> Lanes:
    """Likewise, from the high 16 bits."""
    if by_precision(like, True, False):
        shifted = from_bits(spliced(word, True, _BITS_OF_2_20))
        return convert(fma(shifted, strongest, -(2.0**20) * strongest), like)
    return convert(word >> 16, like) * convert(spread(strongest / 65536), like)


@inline
def blocks_of(s: Swarms) -> int:
    """The generator's blocks that give a word for each coordinate."""
    return (s.position.shape[2] + 3) >> 2


@inline
def words_at(s: Swarms, row: int) -> Pointer:
    """A row of ``Swarms.words``."""
    return pointer_to(s.words, (row,))


@inline
def _particles(s: Swarms, tile: int) -> Lanes:
    """A tile's particles, in the order in which the pulls take their words."""
    particles = philox.particles_of(tile)
    return by_precision(s.position, zipped(particles), particles)


@inline
def draw_words(
    s: Swarms, k: int, purpose: int, iteration: int, tile: int, rows: tuple[int, int]
) -> None:
    """Draw a tile's rows of words ``rows[0]`` to ``rows[1]`` - 1, into ``Swarms.words``."""
    particles = _particles(s, tile)
    first, count = rows[0] * blocks_of(s), (rows[1] - rows[0]) * blocks_of(s)
    keys = pointer_to(s.round_keys, (k,))
    philox.draw_blocks(keys, purpose, iteration, particles, first, count, words_at(s, 0))


@inline
def offset_of(s: Swarms, particle: Any) -> Any:
    """Where in its island a particle's first coordinate lies; of one particle, or one a lane."""
    return (particle >> 3) * (s.position.shape[2] * WIDTH) + (particle & 7)


class Tile(NamedTuple):
    """What the move of a tile reads and writes."""

    positions: Pointer
    velocities: Pointer
    bests: Pointer
    island: Pointer  # the best points of all its tiles
    guides: Any  # the offset of g among those: one for all, or one a lane
    words: Pointer


@inline
def tile_of(s: Swarms, k: int, number: int, guides: Any, row: int) -> Tile:
    """A tile of island k, whose random words are in that ``row``."""
    numbers = s.position.shape[2] * WIDTH
    start, island = (k * s.position.shape[1] + number) * numbers, pointer_to(s.best_position, (k,))
    return Tile(
        advance_pointer(pointer_to(s.position, (0,)), start),
        advance_pointer(pointer_to(s.velocity, (0,)), start),
        advance_pointer(island, number * numbers),
        island,
        guides,
        words_at(s, row),
    )


@inline
def _velocity(s: Swarms, tile: Tile, at: int, weights: Any) -> Lanes:
    """The new velocity at ``at`` in a tile, before its limit. ``weights`` are inertia, social."""
    x, v, p = load(tile.positions, at), load(tile.velocities, at), load(tile.bests, at)
    g, word = gather(advance_pointer(tile.island, at), tile.guides), load(tile.words, at)
    own, shared = low_pull(x, word, s.rule.cognitive), high_pull(x, word, weights[1])
    return fma(shared, g - x, fma(own, p - x, v * weights[0]))


@inline
def _stepped(s: Swarms, d: int, x: Lanes, v: Lanes) -> tuple[Lanes, Lanes]:
    """The new position and velocity along variable d."""
    walls = advance_pointer(pointer_to(s.box, (0,)), BOX_COLUMNS * d)
    v = clamp(v, walls[NEGATIVE_LIMIT], walls[SPEED_LIMIT])
    free = x + v
    x = clamp(free, walls[LOWER], walls[UPPER])
    return x, where(x == free, v, v * REBOUND)


@inline
def fly(s: Swarms, tile: Tile, weights: Any) -> None:
    """Move a tile's particles."""
    for d in range(s.position.shape[2]):
        at = d * WIDTH
        x, v = _stepped(s, d, load(tile.positions, at), _velocity(s, tile, at, weights))
        store(tile.positions, at, x)
        store(tile.velocities, at, v)


@inline
def _fly_together(s: Swarms, a: Tile, b: Tile, weights: Any) -> None:
    for d in range(s.position.shape[2]):
        at = d * WIDTH
        v = join(_velocity(s, a, at, weights), _velocity(s, b, at, weights))
        x, v = _stepped(s, d, join(load(a.positions, at), load(b.positions, at)), v)
        store(a.positions, at, halves(x)[0])
        store(b.positions, at, halves(x)[1])
        store(a.velocities, at, halves(v)[0])
        store(b.velocities, at, halves(v)[1])


@inline
def _following_the_best(s: Swarms, k: int, tile: int, row: int) -> Tile:
    return tile_of(s, k, tile, offset_of(s, pointer_to(s.counters, (k,))[BEST]), row)


def follow_the_best(handle: Pointer, first: int, stop: int, iteration: int) -> None:
    """Plain PSO's move of islands ``first`` to ``stop`` - 1, on a clique, two tiles at a time."""
    s = unpack(handle)
    tiles, weights = s.position.shape[1], (s.rule.inertia, s.rule.social)
    # Two tiles of float64 need more registers than AVX2 has, which only a short loop repays.
    are_joined = by_precision(s.position, s.position.shape[2] <= 8, True)
    k, tile = first, 0
    while k < stop:
        next_k, next_tile = _next_tile(k, tile, tiles)
        keys = pointer_to(s.round_keys, (k,)), pointer_to(s.round_keys, (min(next_k, stop - 1),))
        particles = join(_particles(s, tile), _particles(s, next_tile))
        rows = words_at(s, 0), words_at(s, 1)
        philox.draw_for_two_tiles(keys, philox.ACCELERATE, iteration, particles, blocks_of(s), rows)
        if are_joined and next_k < stop:
            second = _following_the_best(s, next_k, next_tile, 1)
            _fly_together(s, _following_the_best(s, k, tile, 0), second, weights)
            k, tile = _next_tile(next_k, next_tile, tiles)
        else:
            for row in range(1 + (next_k < stop)):
                fly(s, _following_the_best(s, k, tile, row), weights)
                k, tile = _next_tile(k, tile, tiles)


@inline
def _next_tile(k: int, tile: int, tiles: int) -> tuple[int, int]:
    return (k, tile + 1) if tile + 1 < tiles else (k + 1, 0)


@functools.cache
def compiled(move: Callable[..., None], dtype: np.dtype) -> Any:
    """``move(handle, first, stop, iteration)`` as a C function, for points of ``dtype``.

    Seasons call moves through their addresses, so a run compiles only the one that it uses.
    """
    handle = types.CPointer(numba.from_dtype(dtype))
    return c_function(move, types.void(handle, *[types.int64] * 3), unrolled=False)
