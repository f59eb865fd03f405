import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from islands.kernels import philox
from islands.kernels.lanes import spread
from islands.kernels.pointers import store
from tests.support import reference

# Published with Random123 by D. E. Shaw Research: counter, key, output.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x5F6FB709, 0x0D893F64, 0x4F121F81, 0x4F730A48)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x5207DDC2, 0x45165E59, 0x4D8EE751, 0x8C52F662)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0x4DFCCABA, 0x190A87F0, 0xC47362BA, 0xB6B5242A),
    ),
]


@numba.njit
def compiled_words(c, key):
    out = np.empty((4, 8), np.uint32)
    words = philox.philox((spread(c[0]), spread(c[1]), spread(c[2]), spread(c[3])), key)
    for i in range(4):
        store(out, (i,), words[i])
    return out


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_generator_gives_the_published_answers(counter, key, expected):
    words = compiled_words(np.array(counter, np.uint32), np.uint64(key[0] + (key[1] << 32)))
    assert words.T.tolist() == [list(expected)] * 8
    assert reference.philox(counter, key) == expected


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**50), st.integers(1, 30))
def test_uniform_numbers_follow_the_documented_counter(key, iteration, count):
    words = [reference.draw(key, philox.TOPOLOGY, iteration, i, 0) for i in range(count)]
    drawn = philox.uniform(key, philox.TOPOLOGY, iteration, count)
    assert drawn.tolist() == [reference.unit(w[0], w[1]) for w in words]


def test_neighbouring_islands_get_uniform_and_unrelated_numbers():
    first, second = (philox.uniform(philox.run_key(0) + k, 0, 0, 100_000) for k in (0, 1))
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.015
