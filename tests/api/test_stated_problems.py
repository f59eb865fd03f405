"""Maxima, constraints from the simulator, equalities, and SciPy's own front door."""

from decimal import Decimal

import numpy as np
import pytest
import scipy.optimize
import sympy
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import islands
from experiments.designs import DESIGNS, solve_from_one_simulator
from islands import SettingError, minimize, multistart
from islands.problems.calls import ObjectiveError
from tests.support.methods import QUICK_METHODS
from tests.support.results import BOX, assert_same_bits, squares


@pytest.mark.parametrize("method", QUICK_METHODS)
def test_a_maximum_is_the_minimum_of_the_negative(method):
    keywords = {"method": method, "max_evals": 900, "seed": 2, "record": True}
    low = minimize(lambda x: squares(x) - 7, BOX, target=-6.5, **keywords)
    high = minimize(lambda x: 7 - squares(x), BOX, target=6.5, maximize=True, **keywords)
    assert (high.fun, high.stop, high.x.tolist()) == (-low.fun, low.stop, low.x.tolist())
    assert high.message == low.message.replace("-6.5", "6.5")
    np.testing.assert_array_equal(high.history["best_f"], -low.history["best_f"])
    assert high.evaluations["fun"].max() == high.fun


def test_a_compiled_problem_and_starts_are_maximised_too():
    problem = islands.problems.sphere(2)
    result = multistart(problem, starts=2, maximize=True, max_evals=3000, executor="local", seed=0)
    assert (result.fun, result.probability) == (pytest.approx(2e4), 1)


def simulate(x):
    return squares(x), [1 - x[1], x[0] - 3]


@pytest.mark.slow
@pytest.mark.parametrize("method", QUICK_METHODS)
def test_one_call_gives_the_value_and_the_constraints(method, tmp_path):
    calls = []
    keywords = {"n_constraints": 2, "method": method, "max_evals": 300, "seed": 1, "record": True}
    keywords["constraints"] = LinearConstraint([0, 0, 1], 0)
    result = minimize(lambda x: calls.append(x) or simulate(x), BOX, **keywords)
    assert len(calls) == result.nfev < result.tried == 300
    assert min(x[2] for x in calls) >= 0
    assert (result.fun, result.maxcv) == (
        min(squares(x) for x in calls if x[1] >= 1 and x[0] <= 3),
        0,
    )
    table = result.evaluations
    np.testing.assert_array_equal(
        table["g1"][table["status"] == "ok"], 1 - table["x1"][table["status"] == "ok"]
    )

    def batched(points):
        return tuple(zip(*map(simulate, points), strict=True))

    assert_same_bits(minimize(batched, BOX, batch=True, **keywords), result)
    assert_same_bits(minimize(simulate, BOX, executor="processes", **keywords), result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pressure vessel", "welded beam"])
def test_designs_are_solved_from_one_simulator(name):
    result = solve_from_one_simulator(name, 10, executor="local")
    assert result.probability >= 0.9
    assert max(run.fun for run in result.runs) < 1.006 * DESIGNS[name].best


@pytest.mark.slow
def test_an_unmet_or_malformed_constraint_is_named():
    result = minimize(lambda x: (0.0, 2 + abs(x[0])), BOX, n_constraints=1, max_evals=2000, seed=0)
    assert (result.success, result.fun, result.maxcv) == (False, np.inf, pytest.approx(2, abs=0.01))
    assert "No feasible point" in result.message
    with pytest.raises(ObjectiveError, match=r"must return \(f, g\)"):
        minimize(squares, BOX, n_constraints=1, on_error="skip")


@pytest.mark.slow
@pytest.mark.parametrize(
    "sum_is", [LinearConstraint([1, 1], 3e-7, 3e-7), NonlinearConstraint(sum, 3e-7, 3e-7)]
)
def test_the_tolerance_of_an_equality_follows_its_range(sum_is):
    result = minimize(lambda x: x @ x, [(0, 5e-7)] * 2, constraints=sum_is, max_evals=2000, seed=0)
    assert result.x == pytest.approx([1.5e-7] * 2, rel=1e-3)


@pytest.mark.slow
def test_a_noisy_constraint_is_never_a_success_beside_a_violation():
    random = np.random.default_rng(0)
    noisy = NonlinearConstraint(lambda x: x[0] + random.normal(0, 0.1), 1, np.inf)
    result = minimize(squares, BOX, constraints=noisy, max_evals=2000, seed=0)
    assert (result.maxcv > 0, result.success, "noisy" in result.message) == (True, False, True)


@pytest.mark.slow
def test_integer_equalities_are_repaired():
    random, keywords = (
        np.random.default_rng(0),
        {"integrality": True, "max_evals": 20_000, "seed": 0},
    )
    prices = random.permutation(40)
    five = LinearConstraint(np.ones(40), 5, 5)
    assert minimize(prices.dot, [(0, 1)] * 40, constraints=five, **keywords).fun == 10
    costs = random.integers(1, 50, (6, 6))
    sums = LinearConstraint(
        np.vstack([np.kron(np.eye(6), np.ones(6)), np.tile(np.eye(6), 6)]), 1, 1
    )
    result = minimize(costs.ravel().dot, [(0, 1)] * 36, constraints=sums, **keywords)
    assert result.fun == costs[scipy.optimize.linear_sum_assignment(costs)].sum()


@pytest.mark.slow
def test_whatever_float_takes_is_a_value_and_a_flat_function_is_remarked_on():
    result = minimize(lambda x: Decimal("1e10"), BOX, max_evals=300, seed=0)
    assert (result.fun, "were equal" in result.message) == (1e10, True)
    assert minimize(lambda x: sympy.sqrt(2) + int(x[0] > 0), BOX, max_evals=30).fun == 2**0.5
    for seed in range(10):  # some find the exact minimum in their first iteration
        assert "equal" not in minimize(squares, BOX, max_evals=300, seed=seed).message
    with pytest.raises(SettingError, match="use max_evals"):
        minimize(squares, BOX, maxfun=5)


@pytest.mark.parametrize("executor", ["local", "processes"])
def test_a_callback_may_read_the_population_and_changes_no_bit(executor):
    seen = []

    def callback(state):
        seen.append((state.population, state.population_energies, state.convergence, state.fun))

    keywords = {"method": "pso", "season_length": 5, "max_iter": 15, "seed": 0}
    result = minimize(squares, BOX, callback=callback, executor=executor, **keywords)
    assert_same_bits(result, minimize(squares, BOX, **keywords))
    assert [energies.min() == fun for _, energies, _, fun in seen] == [True] * 3
    first = minimize(squares, BOX, **keywords | {"max_iter": 5})
    np.testing.assert_array_equal(seen[0][0], first.population)


def test_it_works_behind_scipy():
    seen, ours = [], {"method": islands.scipy_method}
    above = {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (1.5,)}
    result = scipy.optimize.minimize(
        rosen,
        [2, 2],
        constraints=above,
        callback=seen.append,
        options={"maxfev": 6000, "seed": 0},
        **ours,
    )
    assert (result.tried, result.x) == (6000, pytest.approx([1.5, 2.25], abs=1e-3))
    assert seen[-1].tolist() == result.x.tolist()
    box = scipy.optimize.Bounds(-2, 2)
    assert (
        scipy.optimize.minimize(rosen, [0, 0], bounds=box, options={"maxiter": 3}, **ours).nit == 3
    )
    with pytest.raises(SettingError, match="no derivatives"):
        scipy.optimize.minimize(rosen, [0, 0], jac=scipy.optimize.rosen_der, **ours)


def test_it_works_behind_lmfit():
    import lmfit

    times = np.linspace(0, 4, 30)
    start = lmfit.create_params(size={"value": 1, "min": 0}, rate=3)

    def residual(p):
        return p["size"] * np.exp(-p["rate"] * times) - 2 * np.exp(-0.5 * times)

    with np.errstate(all="ignore"):
        fit = lmfit.Minimizer(residual, start, nan_policy="propagate").scalar_minimize(
            method=islands.scipy_method, options={"max_evals": 3000, "seed": 0}
        )
    assert dict(fit.params.valuesdict()) == pytest.approx({"size": 2, "rate": 0.5}, rel=1e-4)
