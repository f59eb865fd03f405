import numpy as np
import pytest

from islands import Choice, SettingError, analyze, minimize, multistart
from tests.support.results import Recorder

SQUARE = [(-5, 5)] * 2
HIMMELBLAU = [(3, 2), (-2.805, 3.131), (-3.779, -3.283), (3.584, -1.848)]


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def assert_has_the_four(minima):
    found = np.column_stack([minima["x0"], minima["x1"]])
    assert np.array(sorted(found.tolist())) == pytest.approx(np.array(sorted(HIMMELBLAU)), abs=0.01)


@pytest.mark.parametrize("record", [False, True])
def test_one_run_gives_its_distinct_minima_with_no_further_call(record):
    fun = Recorder(himmelblau)
    assert_has_the_four(
        analyze(minimize(fun, SQUARE, max_evals=40_000, record=record, seed=0)).minima
    )
    assert len(fun.points) == 40_000


def test_a_multistart_gives_where_its_starts_ended():
    many = multistart(
        himmelblau, SQUARE, starts=24, method="bfgs", max_evals=150, seed=0, executor="local"
    )
    assert_has_the_four(minima := analyze(many).minima)
    assert minima["starts"].sum() == 24


def test_a_bowl_has_one_minimum():
    result = minimize(lambda x: x @ x, SQUARE, max_evals=3000, record=True, seed=0)
    assert len(analyze(result).minima["fun"]) == 1


def test_importance_is_right_for_choices_conditions_and_crowded_samples(tmp_path):
    def cost(p):
        return (
            4 * p["big"] ** 2 + p["small"] ** 2 + 2 * (p["kind"] == "b") + 0.01 * p.get("inner", 0)
        )

    space = dict.fromkeys(["big", "small", "idle"], (-1, 1))
    space |= {
        "kind": Choice({"a": {"inner": (0, 1)}, "b": {}, "c": {}}),
        "colour": Choice(list("rgb")),
    }
    result = minimize(cost, space, max_evals=1500, record=True, checkpoint=tmp_path, seed=0)
    for source in (result, tmp_path):
        shares = analyze(source).importance
        # The variances of the terms are 1.42, 0.89 and 0.09.
        expected = {"big": 0.59, "kind": 0.37, "small": 0.04, "idle": 0, "inner": 0, "colour": 0}
        assert shares == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize("budget", [6, 300])
def test_it_says_so_if_the_data_cannot_tell(budget):
    rng = np.random.default_rng(0)
    found = analyze(minimize(lambda x: rng.random(), SQUARE, max_evals=budget, record=True, seed=0))
    assert found.importance == {}
    assert "cannot tell" in str(found)


def test_variables_on_a_bound_are_named():
    space = {"low": (1, 2), "inside": (-1, 1), "high": (0, 3), "fixed": (2, 2)}
    result = minimize(
        lambda p: p["low"] + p["inside"] ** 2 - p["high"], space, max_evals=900, seed=0
    )
    assert analyze(result).at_bounds == ["low", "high"]


def test_parameters_that_only_count_as_a_product_are_undetermined():
    t = np.linspace(0, 1, 30)
    data = 2 * t + 1 + np.random.default_rng(0).normal(0, 0.01, 30)
    space = dict.fromkeys("abc", (0.1, 5))
    result = minimize(
        lambda p: p["a"] * p["b"] * t + p["c"] - data, space, residuals=True, max_evals=150, seed=0
    )
    assert analyze(result).undetermined == ["a", "b"]
    assert analyze(result).errors["c"] < 0.01


def test_what_is_no_run_is_refused(tmp_path):
    for source in (tmp_path, tmp_path / "absent", 3):
        with pytest.raises(SettingError):
            analyze(source)
