import warnings

import numpy as np
import pytest

from islands import SettingError, minimize
from tests.support.results import BOX, Recorder, squares


@pytest.mark.parametrize("method", ["pso", "lshade", "cmaes"])
def test_each_integer_gets_a_fair_share(method):
    fun = Recorder(squares)
    minimize(
        fun,
        [(0.5, 3.5), (0, 1)],
        integrality=[True, False],
        method=method,
        n_islands=4,
        island_size=1500,
        max_iter=0,
        seed=0,
    )
    values, counts = np.unique(np.array(fun.points)[:, 0], return_counts=True)
    assert values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(counts, 2000, rtol=0.06)


def test_integer_arrays_are_read_as_floats_and_left_unchanged():
    bounds, x0 = np.array([[0, 3], [0, 3]]), np.array([[1, 1], [2, 2]])
    fun = Recorder(lambda x: squares(x - 0.5))
    result = minimize(fun, bounds, x0=x0, max_evals=5000, seed=0)
    np.testing.assert_allclose(result.x, 0.5, atol=1e-2)
    assert {(1, 1), (2, 2)} <= set(map(tuple, fun.points))
    assert (bounds.tolist(), x0.tolist()) == ([[0, 3], [0, 3]], [[1, 1], [2, 2]])


@pytest.mark.parametrize("executor", ["local", "ray"])
def test_with_every_variable_fixed_it_returns_at_once(executor):
    fun = Recorder(squares)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = minimize(fun, [(2, 2), (0.5, 1.5)], integrality=[False, True], executor=executor)
    assert (result.x.tolist(), result.fun, result.nfev, result.success) == ([2, 1], 5, 1, True)
    assert "fixed" in result.message


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"x0": [0, 6, 0]}, r"x0\[1\] is 6, outside bounds\[1\]"),
        ({"x0": [[0, 0, 0], [0, 0, np.nan]]}, r"x0\[1\]\[2\]"),
        ({"x0": [0, 0]}, "3 numbers"),
        ({"x0": np.zeros((9, 3)), "n_islands": 2, "island_size": 4}, "hold 8"),
        ({"bounds": [(0, 1), (0.2, 0.8)], "integrality": True}, r"bounds\[1\].*no integer"),
        ({"bounds": [(0, 1e9)], "integrality": True, "dtype": "float32"}, "too wide for float32"),
        ({"integrality": [True, False]}, "3 values"),
        ({"integrality": [0, 2, 1]}, "True or False"),
    ],
)
def test_bad_guesses_and_integers_are_refused(settings, words):
    with pytest.raises(SettingError, match=words):
        minimize(squares, **{"bounds": BOX, **settings})
