import functools
import math

import numba
import numpy as np
import pytest

from islands.kernels import vmath
from islands.kernels.pointers import load, store

DTYPES = [np.float64, np.float32]


@functools.cache
def over_arrays(function):
    @numba.njit
    def compiled(x, out):
        for i in range(0, len(x), 8):
            store(out, (i,), function(load(x, (i,))))

    def apply(x):
        padded = np.resize(x, len(x) + -len(x) % 8)
        out = np.empty_like(padded)
        compiled(padded, out)
        return out[: len(x)].astype(np.float64)

    return apply


def whole_range(dtype, dense):
    """Numbers of every exponent and sign, and many more within ``dense``."""
    rng = np.random.default_rng(0)
    anything = np.frombuffer(rng.bytes(400_000), dtype)
    info = np.finfo(dtype)
    edges = [0.0, 0.5, -0.5, 1.0, info.max, info.min, info.tiny, info.smallest_subnormal]
    chosen = [anything[np.isfinite(anything)], rng.uniform(*dense, 50_000), edges]
    return np.concatenate(chosen, dtype=dtype)


def worst_ulps(found, expected, dtype):
    with np.errstate(over="ignore"):
        spacing = np.spacing(np.abs(expected).astype(dtype)).astype(np.float64)
    return np.max(np.abs(found - expected) / spacing)


@pytest.mark.parametrize("dtype", DTYPES)
def test_sine_matches_libm_for_every_finite_number(dtype):
    x = whole_range(dtype, (-3, 3))
    expected = np.array([math.sin(math.pi * math.remainder(v, 1.0)) for v in x.tolist()])
    assert worst_ulps(over_arrays(vmath.folded_sin_pi)(x), expected, dtype) <= 5


@pytest.mark.parametrize("dtype", DTYPES)
def test_expm1_matches_libm_up_to_its_overflow(dtype):
    limit = math.log(np.finfo(dtype).max) - 1e-5
    x = np.concatenate([whole_range(dtype, (-45, limit)), whole_range(dtype, (-2, 2))])
    found, finite = over_arrays(vmath.expm1)(x), x <= limit
    expected = np.array([math.expm1(v) for v in x[finite].tolist()])
    assert worst_ulps(found[finite], expected, dtype) <= 2
    assert np.isposinf(found[x > limit + 1e-3]).all()


@pytest.mark.parametrize("dtype", DTYPES)
def test_nan_and_infinity_are_not_turned_into_numbers(dtype):
    x = np.array([np.nan, np.inf, -np.inf], dtype)
    assert np.isnan(over_arrays(vmath.folded_sin_pi)(x)).all()
    np.testing.assert_equal(over_arrays(vmath.expm1)(x), [np.nan, np.inf, -1.0])


def test_exp_and_log_match_libm_over_their_whole_ranges():
    x = whole_range(np.float64, (-750, 709))
    x = x[x < 709.78]
    expected = np.array([math.exp(v) for v in x.tolist()])
    assert worst_ulps(over_arrays(vmath.exp)(x), expected, np.float64) <= 2
    x = np.abs(whole_range(np.float64, (0.5, 2)))
    x = x[x >= np.finfo(float).tiny]
    expected = np.array([math.log(v) for v in x.tolist()])
    assert worst_ulps(over_arrays(vmath.log)(x), expected, np.float64) <= 3
    edges = np.array([0.0, np.inf, np.nan])
    np.testing.assert_equal(over_arrays(vmath.log)(edges), [-np.inf, np.inf, np.nan])
    np.testing.assert_equal(over_arrays(vmath.exp)(edges), [1.0, np.inf, np.nan])


def test_the_signed_sine_matches_libm():
    x = whole_range(np.float64, (-9, 9))
    expected = [math.sin(math.pi * math.remainder(v, 2.0)) for v in x.tolist()]
    np.testing.assert_allclose(over_arrays(vmath.sin_pi)(x), expected, rtol=0, atol=1e-15)
