"""What the compiled methods share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from islands import CMAES, SettingError, minimize, problems
from islands.kernels import structs
from islands.kernels.jit import kernel
from islands.kernels.vectors import rank
from tests.support.by_hand import ByHand
from tests.support.results import assert_same_bits

COMPILED = ["cmaes", "lshade", "bfgs", "coordinate", "auto"]


class Inner(structs.Struct):
    is_set: bool
    cells: structs.Matrix


class Outer(structs.Struct):
    values: structs.Vector
    inner: Inner
    order: structs.Indices
    count: int


view = structs.viewer(Outer)


@kernel
def rank_and_mark(address, table):
    seen = view(address, table)
    rank(seen.values, seen.order, len(seen.values))
    seen.count, seen.inner.is_set = len(seen.inner.cells), True
    seen.inner.cells[1, 2] = 7


@given(st.lists(st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1.0]) | st.floats(), max_size=60))
def test_a_kernel_sees_the_fields_of_a_structured_array_and_ranks_as_numpy_does(values):
    shapes = {"values": len(values), "order": len(values), "cells": (2, 3)}
    dtype, table = structs.layout(Outer, shapes)
    state = np.zeros(1, dtype)
    state["values"] = values
    rank_and_mark(state.ctypes.data, table.ctypes.data)
    assert state["order"][0].tolist() == np.argsort(values, kind="stable").tolist()
    assert (state["count"], state["is_set"]) == (2, 1)
    assert state["cells"].ravel().tolist() == [0, 0, 0, 0, 0, 7]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("method", COMPILED)
def test_a_fused_season_gives_the_bits_of_one_through_python(method, dtype):
    problem = problems.rastrigin(7, shift=1.3)
    settings = {"method": method, "n_islands": 4, "max_evals": 20_000, "dtype": dtype, "seed": 0}
    assert_same_bits(
        minimize(problem, **settings),
        minimize(lambda x: problem(x), problem.bounds, batch=True, **settings),
    )


@pytest.mark.parametrize("method", COMPILED)
def test_no_part_of_the_box_is_favoured(method):
    def first_coordinates(seed):
        seen = []

        def flat(x):
            seen.extend(x[:, 0])
            return np.zeros(len(x))

        minimize(flat, [(0, 1)] * 2, batch=True, method=method, max_evals=8, seed=seed)
        return seen

    tenths = np.histogram([x for s in range(80) for x in first_coordinates(s)], 10, (0, 1))[0]
    assert tenths[4:6].sum() < 0.3 * tenths.sum()


@pytest.mark.parametrize("method", COMPILED)
@pytest.mark.parametrize("extreme", [-np.inf, -1.7e308, 1.7e308])
def test_extreme_values_end_no_search(method, extreme):
    def fun(x):
        return np.where(x[:, 0] > 1, extreme, (x * x).sum(axis=1))

    result = minimize(fun, [(-5, 5)] * 3, batch=True, method=method, max_evals=9000, seed=0)
    assert result.nfev == 9000
    assert result.fun <= min(extreme, 1e-6)


@pytest.mark.parametrize(
    ("dim", "settings"),
    [(16_383, {"method": CMAES(diagonal=False)}), (12, {"method": "lshade", "island_size": 10**7})],
)
def test_an_island_of_over_two_gibibytes_is_refused(dim, settings):
    with pytest.raises(SettingError, match=r"needs [\d.]+ GiB, and the limit is 2"):
        minimize(problems.sphere(dim), max_evals=200, **settings)


def test_a_state_with_other_fields_is_refused():
    cmaes, other = (ByHand(CMAES(diagonal=each), 4, [(0, 1)] * 2) for each in (False, True))
    with pytest.raises(SettingError, match="other fields"):
        cmaes.cohort.restore(other.cohort.export())
