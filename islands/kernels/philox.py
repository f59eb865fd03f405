"""Counter-based random numbers: Philox4x32-7 (Salmon, Moraes, Dror and Shaw, SC 2011).

A draw is a hash of where it is used, so it is the same in any process and in any order:

    key      the run's key plus the island's number, modulo 2**64
    counter  (particle, block, iteration's low word, purpose * 2**24 + iteration's high word)

A block is one coordinate, or four when each needs only 32 bits. Seven rounds are the fewest with
which the generator's authors found it to pass BigCrush.
"""

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import inline, kernel
from islands.kernels.lanes import WIDTH, Lanes, from_bits, lane_numbers, spread, store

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
_LOW_WORD = 0xFFFFFFFF
_BITS_OF_ONE = 0x3FF0000000000000


def run_key(seed: int) -> int:
    """The 64-bit key of a run. Hashing keeps seed 1's island 0 apart from seed 0's island 1."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def island_keys(key: int, ids: NDArray[np.int64]) -> NDArray[np.uint64]:
    """The key of each of the islands ``ids``."""
    return ids.astype(np.uint64) + np.uint64(key)


@inline
def _round(counter: Words, key: np.uint64, number: int) -> Words:
    c0, c1, c2, c3 = counter
    k0 = key + np.uint64(number * _KEY_STEPS[0])
    k1 = (key >> np.uint64(32)) + np.uint64(number * _KEY_STEPS[1])
    first = (c0 & _LOW_WORD) * _MULTIPLIERS[0]
    second = (c2 & _LOW_WORD) * _MULTIPLIERS[1]
    return (second >> 32) ^ (c1 ^ k0), second, (first >> 32) ^ (c3 ^ k1), first


@inline
def philox(counter: Words, key: np.uint64) -> Words:
    """Four random words a lane, each in the low half of a uint64 whose high half is junk."""
    # Written out, since LLVM keeps a loop, and then cannot hoist the rounds' constant parts.
    counter = _round(_round(_round(counter, key, 0), key, 1), key, 2)
    return _round(_round(_round(_round(counter, key, 3), key, 4), key, 5), key, 6)


@inline
def draw(key: np.uint64, purpose: int, iteration: int, tile: int, block: int) -> Words:
    """The random words of one block for the ``WIDTH`` particles of a tile."""
    particles = lane_numbers() + tile * WIDTH
    last = (purpose << 24) + (iteration >> 32)
    return philox((particles, spread(block), spread(iteration), spread(last)), key)


@inline
def unit(high: Lanes, low: Lanes) -> Lanes:
    """A uniform float64 in [0, 1) from the top 52 bits of two words."""
    bits = ((high & _LOW_WORD) << 20) | ((low & _LOW_WORD) >> 12)
    return from_bits(bits | _BITS_OF_ONE) - 1.0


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
