import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from experiments.designs import DESIGNS
from islands import SettingError, minimize
from islands.api.front import settings_for
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, Proposals
from tests.support.results import BOX, Recorder, assert_same_bits, squares

PLANE = {"max_evals": 8000, "seed": 0}


@pytest.mark.parametrize("name", DESIGNS)
def test_design_problems_are_solved_with_the_defaults(name):
    arguments, best, tolerance = DESIGNS[name]
    result = minimize(**arguments, max_evals=200_000, target=best * (1 + tolerance), seed=0)
    assert result.stop == "target"
    assert result.fun == arguments["fun"](result.x) > best * (1 - 1e-5)
    assert result.maxcv <= 4e-5


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1, 0]], 2, np.inf),
        LinearConstraint(sparse.csr_array([[1.0, 1, 0]]), 2, 2),
        NonlinearConstraint(lambda x: [x[0] + x[1], x[2]], [2, -9], [2, 9]),
        Bounds([1, 1, -9], np.inf),
        {"type": "eq", "fun": lambda x, total: x[0] + x[1] - total, "args": (2,)},
    ],
    ids=["inequality", "sparse equality", "mixed components", "bounds", "dict"],
)
@pytest.mark.parametrize("scale", [1e12, 1e-12])
def test_every_form_is_solved_at_any_scale(constraint, scale):
    fun = Recorder(lambda x: scale * squares(x))
    result = minimize(fun, BOX, constraints=constraint, **PLANE)
    np.testing.assert_allclose(result.x, [1, 1, 0], atol=0.03)
    assert result.success
    assert result.maxcv <= 2e-6
    assert (result.fun, result.nfev, result.tried) == (min(fun.values), len(fun.values), 8000)
    assert result.fun == fun.fun(result.x)
    assert min(x[0] + x[1] for x in fun.points) >= 2 - 2e-6


def test_the_impossible_is_reported_with_the_least_violation():
    seen = []
    impossible = LinearConstraint([[1, 0, 0]], 9, np.inf)
    result = minimize(lambda x: 1 / 0, BOX, constraints=impossible, callback=seen.append, **PLANE)
    assert (result.success, result.fun, result.nfev, seen[0].fun) == (False, np.inf, 0, np.inf)
    assert (result.maxcv, result.x[0]) == pytest.approx((4, 5), abs=1e-12)
    assert "No feasible point" in result.message
    assert np.isinf(result.history["best_f"]).all()


@pytest.mark.slow
def test_equalities_hold_beside_integers_fixed_variables_and_walls_on_any_workers():
    circle = NonlinearConstraint(lambda x: x @ x, 21, 21)
    settings = {"integrality": [1, 0, 0, 0], "constraints": circle, "max_evals": 4000, "seed": 1}
    bounds = [(0, 3), (1, 1), (0, 2), (0, 9)]
    result = minimize(lambda x: x[3], bounds, **settings)
    np.testing.assert_allclose(result.x, [3, 1, 2, 7**0.5], atol=1e-4)
    assert_same_bits(
        result, minimize(lambda x: x[3], bounds, executor="threads", workers=3, **settings)
    )


def test_a_constraint_that_raises_is_treated_as_the_objective_would_be():
    def fragile(x):
        return 1 / int(x[0] < 4) + x[1]

    constraint = NonlinearConstraint(fragile, 2, np.inf)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(squares, BOX, constraints=constraint, **PLANE)
    assert "A constraint was called at x = [" in caught.value.__notes__[0]
    result = minimize(squares, BOX, constraints=constraint, on_error="skip", **PLANE)
    assert result.fun == pytest.approx(1, abs=0.01)
    assert result.nfailed > 0
    assert all(point[0] >= 4 for point, _ in result.failures)


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(1e-300), st.floats(1.001, 1e9))
def test_any_feasible_point_beats_any_infeasible_and_less_violation_beats_more(value, miss, factor):
    constrained = settings_for(squares, BOX, constraints=LinearConstraint([1, 1, 1], 0)).objective
    violations = [0.0, min(miss, 1e290), miss * factor]
    done = Evaluations.blank(Proposals.unasked(np.zeros((3, 3))), np.zeros((3, 3)))
    done["objectives"][0], done["violation"][:] = value, violations
    feasible, near, far = scores.of(constrained, done)[:, 0]
    assert feasible < near < far < np.inf


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"constraints": lambda x: x[0]}, "NonlinearConstraint"),
        (
            {"constraints": [Bounds(0, 1), LinearConstraint([[1, 1]], 0, 1)]},
            r"constraints\[1\].*3 columns",
        ),
        ({"constraints": NonlinearConstraint(sum, 2, 1)}, "no number lies between"),
        ({"constraints": Bounds([0, 0], [1, 1])}, "a number for each"),
        ({"equality_tol": 0.1}, "needs a constraint"),
    ],
)
def test_bad_constraints_are_refused(settings, words):
    with pytest.raises(SettingError, match=words):
        minimize(squares, BOX, **settings)
