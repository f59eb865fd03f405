"""Counter-based random numbers: Philox4x32-7 (Salmon, Moraes, Dror and Shaw, SC 2011).

A draw is a hash of where it is used, so it is the same in any process and in any order:

    key      the run's key plus the island's number, modulo 2**64
    counter  (particle, block, iteration's low word, purpose * 2**24 + iteration's high word)

A block is one coordinate, or four when each needs only 32 bits. Seven rounds are the fewest with
which the generator's authors found it to pass BigCrush.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from islands.kernels.jit import inline, kernel
from islands.kernels.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    from_bits,
    lane_numbers,
    spread,
    store,
)
from islands.kernels.shuffles import halves, join, low_words, paired, shuffle

Words = tuple[Lanes, Lanes, Lanes, Lanes]

# Purposes keep the draws of one particle, coordinate and iteration apart.
SCATTER = 0
ACCELERATE = 1
TOPOLOGY = 2
INFORM = 3
EDGES = 4
INSTANCE = 5
BATCH = 6

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ROUNDS = 7
_LOW_WORD = 0xFFFFFFFF
_BITS_OF_ONE = 0x3FF0000000000000


def run_key(seed: int) -> int:
    """The 64-bit key of a run. Hashing keeps seed 1's island 0 apart from seed 0's island 1."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def island_keys(key: int, ids: NDArray[np.int64]) -> NDArray[np.uint64]:
    """The key of each of the islands ``ids``."""
    return ids.astype(np.uint64) + np.uint64(key)


def _swapped(builder: Any, words: Any) -> Any:
    """With the middle two of every four lanes exchanged."""
    return shuffle(
        builder, words, words, [i + (0, 1, -1, 0)[i % 4] for i in range(words.type.count)]
    )


def _product(builder: Any, words: Any, multiplier: int) -> tuple[Any, Any]:
    """The high and the low words of the products, in the order of :func:`_swapped`.

    A CPU multiplies the even lanes, then the odd ones, and one shuffle merges them in that order.
    """
    count = words.type.count
    wide = ir.VectorType(ir.IntType(64), count // 2)
    pairs = builder.bitcast(words, wide)
    factors = builder.and_(pairs, wide(_LOW_WORD)), builder.lshr(pairs, wide(32))
    even, odd = (builder.bitcast(builder.mul(f, wide(multiplier)), words.type) for f in factors)
    lows = [i - i % 4 + (0, 2, count, count + 2)[i % 4] for i in range(count)]
    return shuffle(builder, even, odd, [i + 1 for i in lows]), shuffle(builder, even, odd, lows)


def _round_keys(builder: Any, key: Any, count: int) -> list[list[Any]]:
    """For each half of the key, its value in each round, in all of ``count`` lanes."""
    word = ir.IntType(32)
    schedule, rounds = ir.VectorType(word, WIDTH), []
    for half, step in zip((key, builder.lshr(key, key.type(32))), _KEY_STEPS, strict=True):
        first = builder.insert_element(schedule(ir.Undefined), builder.trunc(half, word), word(0))
        steps = schedule([number * step & _LOW_WORD for number in range(WIDTH)])
        keys = builder.add(shuffle(builder, first, first, [0] * WIDTH), steps)
        rounds.append([shuffle(builder, keys, keys, [number] * count) for number in range(_ROUNDS)])
    return rounds


@intrinsic
def philox(typing: Any, counter: Any, key: Any) -> Any:
    """Four random words a lane, from four of uint32. The lanes may be joined."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        c0, c1, c2, c3 = (builder.extract_value(values[0], i) for i in range(4))
        # Each round swaps lanes, and no shuffle undoes that. So c1 and c3 are kept in the order
        # that the next high words will have, and an odd number of rounds starts swapped.
        c0, c2 = _swapped(builder, c0), _swapped(builder, c2)
        keys = zip(*_round_keys(builder, values[1], c0.type.count), strict=True)
        for number, (k0, k1) in enumerate(keys, 1):
            high0, low0 = _product(builder, c0, _MULTIPLIERS[0])
            high2, low2 = _product(builder, c2, _MULTIPLIERS[1])
            if number < _ROUNDS:
                low0 = builder.mul(c0, c0.type(_MULTIPLIERS[0]))
                low2 = builder.mul(c2, c2.type(_MULTIPLIERS[1]))
            c0 = builder.xor(high2, builder.xor(c1, k0))
            c2 = builder.xor(high0, builder.xor(c3, k1))
            c1, c3 = low2, low0
        return context.make_tuple(builder, counter, (c0, c1, c2, c3))

    return counter(counter, types.uint64), emit


@inline
def particles_of(tile: int) -> Lanes:
    """Their numbers, as uint32."""
    return low_words(lane_numbers()) + tile * WIDTH


@inline
def _counter(purpose: int, iteration: int, particles: Lanes, block: int) -> Words:
    last = (purpose << 24) + (iteration >> 32)
    return (
        particles,
        spread(np.uint32(block)),
        spread(np.uint32(iteration)),
        spread(np.uint32(last)),
    )


@inline
def draw(key: np.uint64, purpose: int, iteration: int, tile: int, block: int) -> Words:
    """The random words of one block for the ``WIDTH`` particles of a tile."""
    words: Words = philox(_counter(purpose, iteration, particles_of(tile), block), key)
    return words


@inline
def draw_two(
    key: np.uint64, purpose: int, iteration: int, particles: Lanes, block: int
) -> tuple[Words, Words]:
    """The words of ``block`` and the next. The two take turns, and so fill each other's waits."""
    c0, c1, c2, c3 = _counter(purpose, iteration, particles, block)
    words = philox((join(c0, c0), join(c1, c1 + 1), join(c2, c2), join(c3, c3)), key)
    a, b, c, d = halves(words[0]), halves(words[1]), halves(words[2]), halves(words[3])
    return (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1])


@inline
def _store_block(out: Pointer, block: int, words: Words) -> None:
    at = 4 * block * WIDTH
    store(out, at, words[0])
    store(out, at + WIDTH, words[1])
    store(out, at + 2 * WIDTH, words[2])
    store(out, at + 3 * WIDTH, words[3])


@inline
def draw_blocks(
    key: np.uint64,
    purpose: int,
    iteration: int,
    particles: Lanes,
    first: int,
    count: int,
    out: Pointer,
) -> None:
    """Write the words of ``count`` blocks from ``first`` on, as (block, word, lane)."""
    for pair in range(count >> 1):
        even, odd = draw_two(key, purpose, iteration, particles, first + 2 * pair)
        _store_block(out, 2 * pair, even)
        _store_block(out, 2 * pair + 1, odd)
    if count & 1:
        last = _counter(purpose, iteration, particles, first + count - 1)
        _store_block(out, count - 1, philox(last, key))


@inline
def unit(high: Lanes, low: Lanes) -> Lanes:
    """A uniform float64 in [0, 1) from the top 52 bits of two words."""
    return from_bits((paired(high, low) >> 12) | _BITS_OF_ONE) - 1.0


@kernel
def _fill_uniform(key: np.uint64, purpose: int, iteration: int, out: NDArray[np.float64]) -> None:
    for tile in range(len(out) // WIDTH):
        words = draw(key, purpose, iteration, tile, 0)
        store(out, (tile * WIDTH,), unit(words[0], words[1]))


def uniform(key: int, purpose: int, iteration: int, count: int) -> NDArray[np.float64]:
    """``count`` uniform numbers in [0, 1), for code that is not compiled."""
    out = np.empty(count + -count % WIDTH)
    _fill_uniform(np.uint64(key), purpose, iteration, out)
    return out[:count]
