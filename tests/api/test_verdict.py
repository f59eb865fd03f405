"""What a result says when it is not simply the minimum."""

import lmfit
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from islands import CMAES, Choice, Integer, Optimizer, Real, SettingError, minimize, scipy_method
from islands.problems.calls import ObjectiveError
from tests.support.results import BOX, squares


def test_a_linear_constraint_sees_the_options_and_not_their_indices():
    space = {"a": Choice([10, 20, 40, 80]), "b": Choice([10, 20, 40, 80]), "c": Choice(["x", "y"])}
    limit = LinearConstraint([[1, 1, 0]], ub=60)
    result = minimize(lambda p: p["a"] + p["b"], space, constraints=limit, maximize=True, seed=0)
    assert (result.fun, result.maxcv) == (60, 0)
    with pytest.raises(SettingError, match="'c', whose options are not all numbers"):
        minimize(pytest.fail, space, constraints=LinearConstraint([[1, 1, 1]], ub=60))


@pytest.mark.parametrize(
    ("fun", "settings"),
    [
        (lambda x: (0.0, [x[0] * x[1] >= 1]), {"n_constraints": 1}),
        (lambda x: (0.0, [1.0, bool(x[0] > 1)]), {"n_constraints": 2}),
        (lambda x: (x[:, 0], x[:, :2] > 1), {"n_constraints": 2, "batch": True}),
        (squares, {"constraints": {"type": "ineq", "fun": lambda x: x[0] > 1}}),
    ],
)
def test_a_truth_value_is_refused_as_a_constraint(fun, settings):
    with pytest.raises(ObjectiveError, match=r"truth value.*a >= b"):
        minimize(fun, BOX, on_error="skip", **settings)


@pytest.mark.slow
def test_a_truth_value_is_refused_by_tell_and_taken_where_its_limits_mean_it():
    with pytest.raises(SettingError, match="truth value"):
        Optimizer(BOX, n_constraints=1).tell([0, 0, 0], 1.0, [True])
    is_right = NonlinearConstraint(lambda x: x[0] > 1, 0.5, np.inf)
    assert minimize(squares, BOX, constraints=is_right, max_evals=900, seed=0).x[0] > 1


def test_each_returned_constraint_is_reported_and_the_missed_one_is_named():
    result = minimize(lambda x: (0.0, [-1.0, 7 - x[0], -2.0]), BOX, n_constraints=3, seed=0)
    assert result.constr[0].tolist() == [0, 7 - result.x[0], 0]
    assert f"g1 is {result.maxcv:g}." in result.message


def test_values_that_are_all_nan_are_not_blamed_on_the_constraints():
    result = minimize(lambda x: (np.nan, [x[0]]), BOX, n_constraints=1, max_evals=400, seed=0)
    assert (result.nonfinite, result.success) == (400, False)
    assert "No finite value" in result.message
    assert "No feasible" not in result.message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_maxcv_covers_the_users_own_product(seed):
    random = np.random.default_rng(seed)
    matrix, most = random.uniform(0.1, 9, (2, 9)), random.uniform(5, 9, 2)
    call = {"constraints": LinearConstraint(matrix, ub=most), "max_evals": 40_000, "seed": 0}
    result = minimize(lambda x: -x.sum(axis=1), [(0, 0.3)] * 9, batch=True, method="cmaes", **call)
    assert result.success
    assert (matrix @ result.x - most).max() <= result.maxcv < 1e-13


@pytest.mark.parametrize(("x0", "side"), [(1, (0, None)), (-300, (None, 0))])
def test_near_a_bound_of_0_the_steps_get_as_fine_as_doubles_are(x0, side):
    def decades_off(x):
        return (np.log10(abs(x[0]) + 1e-300) + 19) ** 2

    result = minimize(decades_off, [side], x0=[x0], seed=0)
    assert abs(result.x[0]) == pytest.approx(1e-19, rel=0.01, abs=0)


def test_an_option_cannot_hold_a_variable():
    with pytest.raises(SettingError, match="own variables go in a dict"):
        Choice([{"c": Real(0, 1)}, {}])


def test_cmaes_says_what_to_set_if_it_never_improves_on_x0():
    call = {"x0": np.full(1000, 1e-3), "max_evals": 3000, "seed": 0}
    assert "smaller sigma" in minimize(squares, BOX[:1] * 1000, method="cmaes", **call).message
    result = minimize(squares, BOX[:1] * 1000, method=CMAES(sigma=1e-5), **call)
    assert (result.fun < 1e-3, "sigma" in result.message) == (True, False)


def test_a_mistake_in_the_objective_ends_the_run_but_a_mostly_failing_one_goes_on():
    for how in ({}, {"executor": "threads", "workers": 3}):
        result = minimize(lambda p: p["widht"], {"width": (0, 1)}, on_error="skip", **how)
        assert (result.stop, result.nfev < 200) == ("bug", True)
        assert "KeyError: 'widht'" in result.message

    def narrow(x):
        if x[0] < 4.9:
            raise RuntimeError("no convergence")
        return squares(x)

    assert minimize(narrow, BOX, max_evals=2000, on_error="skip", seed=0).success


def test_failed_points_of_a_discrete_space_can_be_tried_again():
    def simulate(p, has_licence):
        if p["n"] < 3 and not has_licence:
            raise RuntimeError("no licence")
        return p["n"]

    space = {"n": Integer(0, 9)}
    first = minimize(simulate, space, (False,), on_error="skip", record=True)
    assert "3 points failed" in first.message
    assert "earlier=" in first.message
    result = minimize(simulate, space, (True,), earlier=first)
    assert (result.fun, result.nfev) == (0, 3 + 1)


def test_behind_scipy_what_a_callback_returns_is_ignored():
    call = {"method": scipy_method, "bounds": BOX, "options": {"max_evals": 900}}
    assert scipy.optimize.minimize(squares, [1, 1, 1], callback=lambda xk: 17, **call).nfev == 900


def test_lmfit_gets_its_fit_with_the_manuals_line():
    times, params = np.linspace(0, 5, 30), lmfit.Parameters()
    params.add_many(("height", 1, True, 0, 10), ("rate", 1, True, 0, 5))

    def residual(p):
        return p["height"].value * np.exp(-p["rate"].value * times) - 3 * np.exp(-0.7 * times)

    fit = lmfit.Minimizer(residual, params).scalar_minimize(method=scipy_method)
    assert not fit.aborted
    assert [each.value for each in fit.params.values()] == pytest.approx([3, 0.7], rel=1e-4)
