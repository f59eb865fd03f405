import pickle

import numpy as np
import pytest
from scipy.optimize import differential_evolution

from islands import SettingError, problems
from tests.support import reference

NAMES = ["sphere", "ackley", "rastrigin", "rosenbrock"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dim", [2, 7, 30, 301])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 2e-5)])
def test_values_match_the_formula(name, dim, dtype, tolerance):
    rng = np.random.default_rng(dim)
    shift, points = rng.uniform(-2, 2, dim), rng.uniform(-20, 20, (21, dim)).astype(dtype)
    problem = getattr(problems, name)(dim, shift=shift)
    expected = getattr(reference, name)(points.astype(float) - shift)
    np.testing.assert_allclose(problem(points), expected, rtol=tolerance)
    assert [problem(point) for point in points] == problem(points).tolist()


@pytest.mark.parametrize("name", NAMES)
def test_minimum_moves_with_the_shift(name):
    problem = pickle.loads(pickle.dumps(getattr(problems, name)(3, (-9, 9), [0.5, -2, 3])))
    assert problem(problem.x_opt) == problem.f_opt == 0
    assert problem.x_opt.tolist() == [x + (name == "rosenbrock") for x in (0.5, -2, 3)]
    assert problem.bounds == [(-9, 9)] * 3


def test_a_minimum_outside_the_bounds_is_not_claimed():
    problem = problems.sphere(2, bounds=(1, 2))
    assert problem.f_opt is None
    assert problem.x_opt is None


def test_any_array_layout_is_read_and_wrong_shapes_are_refused():
    problem = problems.sphere(2)
    assert problem([3, 4]) == 25
    assert problem(np.broadcast_to([[1.0], [2.0]], (2, 2))).tolist() == [2, 8]
    assert problem(np.empty((0, 2))).shape == (0,)
    with pytest.raises(ValueError, match=r"got \(3,\)"):
        problem([1, 2, 3])


def test_another_optimizer_can_use_a_problem():
    problem = problems.rosenbrock(2)
    assert differential_evolution(problem, problem.bounds, seed=0).fun < 1e-8


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: problems.rosenbrock(1), "at least 2"),
        (lambda: problems.sphere(10**9), "at most 1,000,000"),
        (lambda: problems.sphere(3, shift=[1, 2]), "one number or 3"),
        (lambda: problems.sphere(3, shift=np.nan), "finite"),
        (lambda: problems.sphere(3, bounds=[(0, 1)] * 2), "2 pairs"),
    ],
)
def test_bad_settings_are_refused(call, words):
    with pytest.raises(SettingError, match=words):
        call()
