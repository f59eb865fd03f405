"""How particles are placed and moved."""

from typing import Any

import numpy as np

from islands.kernels import philox
from islands.kernels.handles import Handle
from islands.kernels.jit import inline, kernel
from islands.kernels.lanes import (
    WIDTH,
    Lanes,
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
from islands.kernels.vmath import by_precision, clamp
from islands.methods.pso.state import LOWER, NEGATIVE_LIMIT, SPEED_LIMIT, UPPER, Swarms, unpack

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


@kernel
def scatter(handle: Handle, k: int, iteration: int) -> None:
    """Place all of island k's particles anew."""
    s = unpack(handle)
    for tile in range(s.position.shape[1]):
        for d in range(s.position.shape[2]):
            x, v = scattered(s, k, iteration, tile, d)
            store(s.position, (k, tile, d), x)
            store(s.velocity, (k, tile, d), v)


@inline
def pulls(like: Any, word: Lanes, cognitive: float, social: float) -> tuple[Lanes, Lanes]:
    """U(0, cognitive) and U(0, social), from the low and the high 16 bits of a random word."""
    if by_precision(like, True, False):
        # In the mantissas of 2**36 and 2**20 these bits are worth a fraction in [0, 1).
        low = from_bits((word & 0xFFFF) | _BITS_OF_2_36)
        high = from_bits((word & 0xFFFF0000) | _BITS_OF_2_20)
        own = fma(low, cognitive, -(2.0**36) * cognitive)
        shared = fma(high, social, -(2.0**20) * social)
        return convert(own, like), convert(shared, like)
    own = convert(word & 0xFFFF, like) * (cognitive / 65536)
    return own, convert((word >> 16) & 0xFFFF, like) * (social / 65536)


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
        own, shared = pulls(box, load(words, at), s.rule.cognitive, social)
        v = fma(shared, g - x, fma(own, p - x, load(velocities, at) * inertia))
        v = clamp(v, box[4 * d + NEGATIVE_LIMIT], box[4 * d + SPEED_LIMIT])
        free = x + v
        x = clamp(free, box[4 * d + LOWER], box[4 * d + UPPER])
        store(positions, at, x)
        store(velocities, at, where(x == free, v, v * REBOUND))
