"""How particles are placed and moved."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from islands.kernels import philox
from islands.kernels.jit import c_function, inline
from islands.kernels.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    advance_pointer,
    convert,
    fma,
    from_bits,
    gather,
    load,
    pointer_to,
    store,
    where,
)
from islands.kernels.shuffles import splice_high, splice_low
from islands.kernels.vmath import by_precision, clamp
from islands.methods.pso.state import (
    BEST,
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


def scatter(handle: Pointer, k: int, iteration: int) -> None:
    """Place all of island k's particles anew."""
    s = unpack(handle)
    for tile in range(s.position.shape[1]):
        for d in range(s.position.shape[2]):
            x, v = scattered(s, k, iteration, tile, d)
            store(s.position, (k, tile, d), x)
            store(s.velocity, (k, tile, d), v)


@inline
def low_pull(like: Any, word: Lanes, strongest: float) -> Lanes:
    """U(0, strongest), from the low 16 bits of a random word."""
    if by_precision(like, True, False):
        # In the mantissa of 2**36 these bits are worth a fraction in [0, 1).
        shifted = from_bits(splice_low(word, _BITS_OF_2_36))
        return convert(fma(shifted, strongest, -(2.0**36) * strongest), like)
    return convert(word & 0xFFFF, like) * (strongest / 65536)


@inline
def high_pull(like: Any, word: Lanes, strongest: float) -> Lanes:
    """Likewise, from the high 16 bits."""
    if by_precision(like, True, False):
        shifted = from_bits(splice_high(word, _BITS_OF_2_20))
        return convert(fma(shifted, strongest, -(2.0**20) * strongest), like)
    return convert((word >> 16) & 0xFFFF, like) * (strongest / 65536)


@inline
def draw_words(s: Swarms, k: int, purpose: int, iteration: int, tile: int, first: int) -> None:
    """Fill ``words`` with one for each coordinate, from the blocks numbered ``first`` on."""
    words, key = pointer_to(s.words, (0,)), s.keys[k]
    for block in range((s.position.shape[2] + 3) // 4):
        drawn = philox.draw(key, purpose, iteration, tile, first + block)
        at = 4 * block * WIDTH
        store(words, at, drawn[0])
        store(words, at + WIDTH, drawn[1])
        store(words, at + 2 * WIDTH, drawn[2])
        store(words, at + 3 * WIDTH, drawn[3])


@inline
def offset_of(s: Swarms, particle: Any) -> Any:
    """Where in its island a particle's first coordinate lies; of one particle, or one a lane."""
    return (particle >> 3) * (s.position.shape[2] * WIDTH) + (particle & 7)


@inline
def fly_tile(
    s: Swarms, k: int, iteration: int, tile: int, guides: Any, inertia: float, social: float
) -> None:
    """Move a tile's particles. ``guides`` is the offset of g: one for all, or one a lane."""
    # Drawing and moving in one loop is slower: the CPU cannot look past so long a chain.
    draw_words(s, k, philox.ACCELERATE, iteration, tile, 0)
    positions, velocities = pointer_to(s.position, (k, tile)), pointer_to(s.velocity, (k, tile))
    bests, island = pointer_to(s.best_position, (k, tile)), pointer_to(s.best_position, (k,))
    box, words = pointer_to(s.box, (0,)), pointer_to(s.words, (0,))
    for d in range(s.position.shape[2]):
        at = d * WIDTH
        x, p = load(positions, at), load(bests, at)
        g = gather(advance_pointer(island, at), guides)
        word = load(words, at)
        own, shared = low_pull(box, word, s.rule.cognitive), high_pull(box, word, social)
        v = fma(shared, g - x, fma(own, p - x, load(velocities, at) * inertia))
        v = clamp(v, box[4 * d + NEGATIVE_LIMIT], box[4 * d + SPEED_LIMIT])
        free = x + v
        x = clamp(free, box[4 * d + LOWER], box[4 * d + UPPER])
        store(positions, at, x)
        store(velocities, at, where(x == free, v, v * REBOUND))


def follow_the_best(handle: Pointer, k: int, iteration: int) -> None:
    """Plain PSO's move of island k, on a clique."""
    s = unpack(handle)
    guide = offset_of(s, s.counters[k, BEST])
    for tile in range(s.position.shape[1]):
        fly_tile(s, k, iteration, tile, guide, s.rule.inertia, s.rule.social)


@functools.cache
def compiled(move: Callable[..., None], dtype: np.dtype) -> CFunc:
    """``move(handle, island, iteration)`` as a C function, for points of ``dtype``.

    Seasons call moves through their addresses, so a run compiles only the one that it uses.
    """
    handle = types.CPointer(numba.from_dtype(dtype))
    return c_function(move, types.void(handle, types.int64, types.int64), unrolled=False)
