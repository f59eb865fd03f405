"""What every method in the registry must do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import islands
from examples.own_method import Differential
from islands import Auto, Migration, problems
from islands.methods import METHODS
from tests.support.methods import MODELLING
from tests.support.results import BOX, Recorder, assert_same_bits, squares

EACH = [pytest.param(name, marks=[pytest.mark.slow] * (name in MODELLING)) for name in METHODS]
pytestmark = pytest.mark.parametrize("method", [*EACH, pytest.param(Differential(), id="own")])

MIGRATIONS = st.sampled_from(
    [Migration("none")]
    + [Migration(k, t) for k in ("move", "replicate") for t in ("random", "ring", "torus", "full")]
)


def minimize(*args, method, max_evals=None, **settings):
    """A method that fits models must do the same in a few hundred evaluations."""
    if method in MODELLING and max_evals and max_evals > 700:
        max_evals = 700
    return islands.minimize(*args, method=method, max_evals=max_evals, **settings)


@given(
    sizes=st.tuples(st.integers(1, 5), st.integers(6, 21), st.integers(1, 6)),
    budget=st.integers(1, 700),
    migration=MIGRATIONS,
    dtype=st.sampled_from(["float64", "float32"]),
    seed=st.integers(0, 99),
)
def test_budget_is_exact_points_stay_inside_and_the_best_is_kept(
    method, sizes, budget, migration, dtype, seed
):
    n_islands, size, dim = sizes
    budget = -(-budget // 5) if method in MODELLING else budget
    fun = Recorder(lambda x: float(np.sin(7 * x).sum() + x.sum()))
    result = minimize(
        fun,
        [(-0.1, 0.7)] * dim,
        method=method,
        n_islands=n_islands,
        island_size=size,
        season_length=2,
        migration=migration,
        max_evals=budget,
        dtype=dtype,
        seed=seed,
    )
    points = np.array(fun.points, float)
    assert result.nfev == len(points) == budget
    assert ((points >= -0.1) & (points <= 0.7)).all()
    assert result.fun == min(fun.values) == fun.fun(result.x) == result.history["best_f"][-1]


@pytest.mark.slow
@given(st.integers(2, 7), st.integers(2, 4), MIGRATIONS, st.integers(1, 3000))
def test_threads_give_the_same_bits(method, n_islands, workers, migration, budget):
    budget = -(-budget // 25) if method in MODELLING else budget
    settings = {"method": method, "n_islands": n_islands, "migration": migration, "seed": 0}
    settings |= {"island_size": [9, 12], "season_length": 4, "max_evals": budget}
    problem = problems.ackley(3, shift=2)
    assert_same_bits(minimize(problem, **settings), minimize(problem, workers=workers, **settings))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("migration", ["replicate", "move"])
def test_nonfinite_values_rank_last_and_are_counted(method, bad, migration):
    fun = Recorder(lambda x: bad if x[0] < 0 else squares(x - 1))
    result = minimize(fun, BOX, method=method, migration=migration, max_evals=20_000, seed=0)
    np.testing.assert_allclose(result.x, 1.0, atol=2e-2)
    assert result.nonfinite == np.count_nonzero(~np.isfinite(fun.values)) > 0


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_with_nothing_finite_it_keeps_exploring_and_reports_failure(method, bad):
    fun = Recorder(lambda x: bad)
    result = islands.minimize(fun, BOX, method=method, max_evals=5000, stall=5, seed=0)
    assert (result.success, result.nfev) == (False, 5000)
    assert "No finite value" in result.message
    assert np.ptp(fun.points[-500:], axis=0).min() > 5


def test_a_narrow_finite_region_is_found(method):
    def fun(x):
        return squares(x) if x[0] > 4.9 else np.nan

    budget = 3000 if method in MODELLING else 20_000
    assert islands.minimize(fun, BOX, method=method, max_evals=budget, seed=1).fun < 24.1


def test_a_corner_is_reached_and_a_minimum_beside_a_wall_too(method):
    budget = {"method": method, "max_evals": 300_000, "target": 1e-7, "seed": 0}
    corner = minimize(lambda x: x.sum(1), [(0, 1)] * 30, batch=True, **budget)
    assert corner.fun < 1e-6
    beside = minimize(problems.sphere(10, (0, 1), shift=0.01), **budget)
    assert beside.fun < 1e-6


def test_fixed_variables_and_far_apart_scales(method):
    scale = np.array([1.0, 1e-9, 1e9])
    fun = Recorder(lambda x: squares(x[1:] / scale[1:] - 0.3))
    result = minimize(fun, [(2, 2), (0, 1e-9), (0, 1e9)], method=method, max_evals=20_000, seed=0)
    assert {point[0] for point in fun.points} == {2.0}
    np.testing.assert_allclose(result.x / scale, [2, 0.3, 0.3], rtol=1e-2)


@pytest.mark.slow
def test_integers_constraints_and_guesses(method):
    fun = Recorder(lambda x: -1.0 if x.tolist() == [4, 0.3, 0.1] else 1e12 * squares(x))
    settings = {
        "integrality": [True, False, False],
        "method": method,
        "max_evals": 20_000,
        "seed": 0,
    }
    plane = LinearConstraint([[1, 1, 0]], 2.4, np.inf)
    result = minimize(fun, BOX, constraints=plane, migration="move", **settings)
    if method not in ("coordinate", "bfgs"):  # these cannot slide along a constraint
        assert result.fun == pytest.approx(2.96e12, rel=0.05)  # at (1, 1.4, 0)
    assert all(x[0] % 1 == 0 and x[0] + x[1] >= 2.4 for x in fun.points)
    assert (
        minimize(fun, BOX, x0=[[0, 0, 0], [4, 0.3, 0.1]], **settings | {"max_evals": 3000}).fun
        == -1
    )


def test_an_island_takes_in_a_migrant(method):
    method = Auto(parts=("bfgs", "coordinate")) if method == "auto" else method

    def needle(x):
        return -1.0 if x.tolist() == [1, 2, 3] else squares(x)

    settings = {"method": method, "n_islands": 2, "island_size": 8, "season_length": 2, "seed": 0}
    for kind, expected in (("none", [True, False]), ("replicate", [True, True])):
        result = minimize(needle, BOX, x0=[1, 2, 3], migration=kind, max_iter=3, **settings)
        assert (result.population_energies == -1).reshape(2, -1).any(axis=1).tolist() == expected


def test_the_first_evaluations_hold_every_row_of_x0(method):
    guesses, fun = np.random.default_rng(0).uniform(-5, 5, (5, 3)), Recorder(squares)
    minimize(fun, BOX, method=method, x0=guesses, max_evals=5, seed=0)
    assert sorted(map(tuple, fun.points)) == sorted(map(tuple, guesses))  # islands take turns


def test_a_short_asynchronous_run_reaches_every_island(method):
    migration = Migration("replicate", asynchronous=True)
    result = minimize(squares, BOX, method=method, migration=migration, max_iter=2, seed=0)
    assert np.isfinite(result.population_energies).all()
