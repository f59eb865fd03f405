import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from islands import Optimizer, SettingError, minimize
from tests.support.methods import QUICK_METHODS
from tests.support.results import BOX, assert_same_bits, squares

SETTINGS = {"n_islands": 3, "island_size": 8, "season_length": 3, "max_evals": 401, "seed": 4}
HARD = {
    "integrality": [1, 1, 0],
    "constraints": LinearConstraint([[1, 1, 1]], 1, np.inf),
    "x0": [1, 0, 0],
}


@pytest.mark.slow
@pytest.mark.parametrize("method", [*QUICK_METHODS, ["pso", "mec"]], ids=str)
@pytest.mark.parametrize("problem", [{}, HARD], ids=["plain", "constrained"])
def test_values_in_any_order_and_across_saves_give_the_result_of_minimize(
    method, problem, tmp_path
):
    optimizer, rng = Optimizer(BOX, method=method, **SETTINGS, **problem), np.random.default_rng(0)
    code = {"constraints": problem["constraints"]} if problem else {}
    while not optimizer.done:
        points = rng.permutation(optimizer.ask())[: rng.integers(1, 30)]
        assert len(points)
        if rng.random() < 0.2:
            optimizer.save(tmp_path)
            optimizer = Optimizer.load(tmp_path, **code)
        optimizer.tell(points, [squares(x) for x in points])
    assert optimizer.ask().shape == (0, 3)
    assert_same_bits(
        optimizer.result(), minimize(squares, BOX, method=method, **SETTINGS, **problem)
    )


def test_a_wrong_tell_is_refused_and_loses_nothing():
    optimizer = Optimizer(BOX, **SETTINGS)
    points = optimizer.ask()
    for wrong, values, words in [
        (points, [1.0], "24 real numbers"),
        (points[:, :2], np.ones(24), "shape"),
        (points * np.nan, np.ones(24), "finite"),
    ]:
        with pytest.raises(SettingError, match=words):
            optimizer.tell(wrong, values)
    np.testing.assert_array_equal(optimizer.ask(), points)
    optimizer.tell(points[0], 7)
    assert (optimizer.result().fun, optimizer.result().success, len(optimizer.ask())) == (
        7,
        False,
        23,
    )


def test_a_finished_search_can_be_loaded_with_a_larger_budget(tmp_path):
    optimizer = Optimizer(BOX, method="pso", **SETTINGS | {"max_evals": 24})
    optimizer.tell(optimizer.ask(), np.arange(24))
    optimizer.save(tmp_path)
    assert Optimizer.load(tmp_path).done
    assert len(Optimizer.load(tmp_path, max_evals=30).ask()) == 6
    with pytest.raises(SettingError, match="another run"):
        Optimizer(BOX, seed=5).save(tmp_path)


@pytest.mark.parametrize(
    "dealt", [{"method": ["pso", "cmaes", "pso"]}, {"method": "pso", "island_size": [4, 8, 4]}]
)
def test_a_list_that_is_dealt_out_is_loaded_as_it_was(dealt, tmp_path):
    settings = dealt | {"n_islands": 6, "max_evals": 300, "seed": 1}
    optimizer = Optimizer(BOX, **settings)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, list(map(squares, points)))
        optimizer.save(tmp_path)
        optimizer = Optimizer.load(tmp_path)
    assert_same_bits(optimizer.result(), minimize(squares, BOX, **settings))


def test_an_unfinished_result_has_the_best_of_all_that_was_told():
    optimizer = Optimizer(BOX, seed=1)
    points = optimizer.ask()[1:]
    optimizer.tell(points, list(map(squares, points)))
    assert optimizer.result().fun == squares(optimizer.result().x) == min(map(squares, points))
