"""Counter-based random numbers: Philox4x32-7 (Salmon, Moraes, Dror and Shaw, SC 2011).

A draw is a hash of where it is used, so it is the same in any process and in any order:

    key      the run's key plus the island's number, modulo 2**64
    counter  (particle, block, iteration's low word, purpose * 2**24 + iteration's high word)

A block is one coordinate, or four when each needs only 32 bits. Seven rounds are the fewest with
which the generator's authors found it to pass BigCrush.
"""

import functools
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from islands.kernels.jit import inline, kernel
from islands.kernels.lanes import WIDTH, Lanes, from_bits, lane_numbers
from islands.kernels.pointers import Pointer, store
from islands.kernels.shuffles import halves, join, low_words, paired, shuffle

Words = tuple[Lanes, Lanes, Lanes, Lanes]
# In code generation: lanes, or a list with the one scalar that fills them, or each half of them.
_Word: TypeAlias = Any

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
ROUND_KEYS = 2 * _ROUNDS
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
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


def _as_lanes(builder: Any, word: _Word, count: int) -> Any:
    if not isinstance(word, list):
        return word
    empty = ir.VectorType(_INT32, 1)(ir.Undefined)
    first, last = (builder.insert_element(empty, word[at], _INT32(0)) for at in (0, -1))
    return shuffle(builder, first, last, [i // WIDTH for i in range(count)])


def _xor(builder: Any, *words: _Word) -> _Word:
    """Scalars are merged before they are spread over the lanes."""
    scalars = [word for word in words if isinstance(word, list)]
    lanes = [word for word in words if not isinstance(word, list)]
    parts = range(max(map(len, scalars)))
    merged = [functools.reduce(builder.xor, [w[i % len(w)] for w in scalars]) for i in parts]
    if not lanes:
        return merged
    spread_out = _as_lanes(builder, merged, lanes[0].type.count)
    return functools.reduce(builder.xor, reversed(lanes), spread_out)


def _product(builder: Any, word: _Word, multiplier: int, is_last: bool) -> tuple[_Word, _Word]:
    """The high and the low words of the products.

    A CPU multiplies the even lanes, then the odd ones, and one shuffle merges the high words in
    the order of :func:`_swapped`. The low words are in that order only if ``is_last``.
    """
    if isinstance(word, list):
        wholes = [builder.mul(builder.zext(each, _INT64), _INT64(multiplier)) for each in word]
        highs = [builder.lshr(whole, _INT64(32)) for whole in wholes]
        return [builder.trunc(h, _INT32) for h in highs], [builder.trunc(w, _INT32) for w in wholes]
    count = word.type.count
    wide = ir.VectorType(_INT64, count // 2)
    pairs = builder.bitcast(word, wide)
    factors = builder.and_(pairs, wide(_LOW_WORD)), builder.lshr(pairs, wide(32))
    even, odd = (builder.bitcast(builder.mul(f, wide(multiplier)), word.type) for f in factors)
    lows = [i - i % 4 + (0, 2, count, count + 2)[i % 4] for i in range(count)]
    high = shuffle(builder, even, odd, [i + 1 for i in lows])
    if is_last:
        return high, shuffle(builder, even, odd, lows)
    return high, builder.mul(word, word.type(multiplier))


def _round_key(builder: Any, key: Any, number: int, half: int) -> Any:
    if key.type != _INT64:
        word = builder.load(builder.gep(key, [_INT32(2 * number + half)]))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it leaves loops
        return word
    first = builder.trunc(builder.lshr(key, _INT64(32 * half)), _INT32)
    return builder.add(first, _INT32(number * _KEY_STEPS[half] & _LOW_WORD))


@intrinsic
def philox(typing: Any, counter: Any, key: Any) -> Any:
    """Four random words a lane, from four of uint32, of which the first must be lanes.

    The others may be scalars, which makes the first rounds cheaper. ``key`` is a uint64, or a
    pointer to what :func:`write_round_keys` wrote. With joined lanes, a scalar or the pointer may
    be a pair, with one for each half.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        c0, c1, c2, c3 = (_as_word(builder, builder.extract_value(values[0], i)) for i in range(4))
        keys = _as_word(builder, values[1])
        # Each round swaps lanes, and no shuffle undoes that. So c1 and c3 are kept in the order
        # that the next high words will have, and an odd number of rounds starts swapped.
        c0, c2 = _swapped(builder, c0), c2 if isinstance(c2, list) else _swapped(builder, c2)
        for number in range(_ROUNDS):
            high0, low0 = _product(builder, c0, _MULTIPLIERS[0], number == _ROUNDS - 1)
            high2, low2 = _product(builder, c2, _MULTIPLIERS[1], number == _ROUNDS - 1)
            c0 = _xor(builder, high2, c1, [_round_key(builder, key, number, 0) for key in keys])
            c2 = _xor(builder, high0, c3, [_round_key(builder, key, number, 1) for key in keys])
            c1, c3 = low2, low0
        return context.make_tuple(builder, signature.return_type, (c0, c1, c2, c3))

    key_type = types.uint64 if isinstance(key, types.Integer) else key
    return types.UniTuple(counter[0], 4)(counter, key_type), emit


def _as_word(builder: Any, value: Any) -> _Word:
    if isinstance(value.type, ir.ArrayType):
        return list(cgutils.unpack_tuple(builder, value))
    return value if isinstance(value.type, ir.VectorType) else [value]


@inline
def write_round_keys(key: np.uint64, out: Pointer) -> None:
    """Write ``ROUND_KEYS`` words, which spare each draw the work of deriving them."""
    for number in range(_ROUNDS):
        out[2 * number] = np.int64(key) + number * _KEY_STEPS[0]
        out[2 * number + 1] = (np.int64(key) >> 32) + number * _KEY_STEPS[1]


@inline
def particles_of(tile: int) -> Lanes:
    """Their numbers, as uint32."""
    return low_words(lane_numbers()) + tile * WIDTH


@inline
def _counter(purpose: int, iteration: int, particles: Lanes, block: Any) -> Any:
    return particles, block, np.uint32(iteration), np.uint32((purpose << 24) + (iteration >> 32))


@inline
def draw(key: Any, purpose: int, iteration: int, tile: int, block: int) -> Words:
    """The random words of one block for the ``WIDTH`` particles of a tile."""
    words: Words = philox(_counter(purpose, iteration, particles_of(tile), np.uint32(block)), key)
    return words


@inline
def _parted(words: Words) -> tuple[Words, Words]:
    a, b, c, d = halves(words[0]), halves(words[1]), halves(words[2]), halves(words[3])
    return (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1])


@inline
def draw_two(
    key: Any, purpose: int, iteration: int, particles: Lanes, block: int
) -> tuple[Words, Words]:
    """The words of ``block`` and the next. The two take turns, and so fill each other's waits."""
    blocks = np.uint32(block), np.uint32(block + 1)
    return _parted(philox(_counter(purpose, iteration, join(particles, particles), blocks), key))


@inline
def _store_block(out: Pointer, block: int, words: Words) -> None:
    at = 4 * block * WIDTH
    store(out, at, words[0])
    store(out, at + WIDTH, words[1])
    store(out, at + 2 * WIDTH, words[2])
    store(out, at + 3 * WIDTH, words[3])


@inline
def draw_blocks(
    key: Any,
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
        last = _counter(purpose, iteration, particles, np.uint32(first + count - 1))
        _store_block(out, count - 1, philox(last, key))


@inline
def draw_for_two_tiles(
    keys: Any, purpose: int, iteration: int, particles: Lanes, count: int, outs: Any
) -> None:
    """Write the first ``count`` blocks of two tiles, whose ``particles`` are joined.

    ``keys`` and ``outs`` are pairs. The tiles fill each other's waits, even with a single block.
    """
    for block in range(count):
        words = philox(_counter(purpose, iteration, particles, np.uint32(block)), keys)
        first, second = _parted(words)
        _store_block(outs[0], block, first)
        _store_block(outs[1], block, second)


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
