"""BFGS and the coordinate search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from islands import BFGS, Coordinate, SettingError, minimize, problems
from islands.api.front import settings_for
from islands.archipelago.messages import Island
from islands.archipelago.shard import Shard
from islands.methods.base import Trace
from tests.support.by_hand import ByHand
from tests.support.reference import rastrigin
from tests.support.results import Recorder, squares


@given(st.integers(2, 8), st.integers(0, 99), st.sampled_from([1e-200, 1.0, 1e200]))
def test_bfgs_solves_a_rotated_narrow_valley_at_any_scale(dim, seed, scale):
    rotation, centre = ortho_group.rvs(dim, random_state=seed), np.linspace(-3, 2, dim)
    stretched = np.geomspace(1, 1e3, dim)[:, None] * rotation
    result = minimize(
        lambda x: scale * squares(stretched @ (x - centre)),
        [(-5, 5)] * dim,
        method="bfgs",
        max_evals=60 * dim * (dim + 2),
        seed=seed,
    )
    np.testing.assert_allclose(result.x, centre, atol=1e-6)


@given(st.integers(2, 9), st.integers(0, 99))
def test_any_values_of_a_wide_batch_that_suffice_give_bfgs_the_same_next_step(dim, seed):
    rng = np.random.default_rng(seed)
    stretched = rng.normal(size=(dim, dim)) + 3 * np.eye(dim)
    settings = settings_for(squares, [(-5, 5)] * dim, method="bfgs", asynchronous=True, seed=seed)
    goal, trace, steps = np.array([2**62]), Trace(np.empty(0), 0), []
    for loses_values in (False, True):
        (searcher,) = Shard(settings.objective, settings.setup, [Island(0)], np.arange(1)).searchers
        cohort = searcher.cohort
        for batch in range(3):  # a start, its gradient, and a line search
            points, counts = cohort.ask(goal)
            values = ((points @ stretched) ** 2).sum(axis=1)
            has_value = np.ones(len(values), bool)
            probes = np.arange(len(values) - 2 * dim, len(values))
            for row in rng.permutation(probes) if loses_values and batch == 2 else ():
                has_value[row] = False
                has_value[row] = not cohort.suffices(has_value)
            cohort.tell(np.where(has_value, values, np.nan), counts, trace)
        steps.append(cohort.ask(goal)[0][0])
    assert (~has_value).sum() == dim
    np.testing.assert_allclose(*steps, atol=0.05)


def test_bfgs_directions_become_conjugate():
    hessian = np.array([[90.0, 30, 5], [30, 12, 1], [5, 1, 3]])
    island = ByHand(BFGS(), 30, [(0, 1)] * 3)
    while not island.state["own_best_value"] < 1e-14:
        island.batch(lambda x: (x - 0.4) @ hessian @ (x - 0.4) / 2)
    directions = island.state["directions"]
    seen = directions @ hessian @ directions.T
    assert np.linalg.cond(seen) < 4 < 60 < np.linalg.cond(hessian)


def test_hops_find_lower_minima_than_new_starts_do():
    def error(hops):
        runs = [
            minimize(problems.curob(11, 6, s), method=BFGS(hops=hops), max_evals=20_000, seed=s)
            for s in range(8)
        ]
        return np.mean([run.fun - 100 for run in runs])

    assert error(0.9) < error(0.0) / 2


def test_bfgs_refuses_too_many_variables():
    with pytest.raises(SettingError, match="bfgs takes up to 2,000 variables, got 2,001"):
        minimize(problems.sphere(2001), method="bfgs")


@pytest.mark.parametrize("method", ["bfgs", "coordinate"])
def test_a_problem_of_integers_alone_is_searched(method):
    settings = {"integrality": True, "method": method, "max_evals": 600, "seed": 0}
    assert minimize(lambda x: squares(x - [1, -2]), [(-3, 3)] * 2, **settings).fun == 0


def test_each_point_of_a_sweep_changes_one_variable_and_gains_are_combined():
    island, centre = ByHand(Coordinate(), 1, [(-5, 5)] * 6), np.linspace(-4, 3, 6)
    (base,), _ = island.batch(lambda x: squares(x - centre))
    walls, _ = island.batch(lambda x: squares(x - centre))
    np.testing.assert_array_equal(walls, np.where(np.eye(6), -5, base))
    while island.state["evaluations"] < 1 + 3 * 7:  # two walls and a vertex, each then combined
        island.batch(lambda x: squares(x - centre))
    np.testing.assert_allclose(island.state["own_best"], centre, atol=1e-12)


@given(st.integers(1, 40), st.integers(0, 99))
def test_the_coordinate_search_solves_separable_functions_in_linear_time(dim, seed):
    shift = np.random.default_rng(seed).uniform(-4, 4, dim)
    settings = {"batch": True, "method": "coordinate", "max_evals": 200 * dim, "seed": seed}
    assert minimize(lambda x: rastrigin(x - shift), [(-5, 5)] * dim, **settings).fun < 1e-8


def test_the_coordinate_search_tries_each_integer_about_once():
    fun = Recorder(lambda x: float(np.sin(x[0] ** 2)))
    minimize(
        fun, [(0, 29)], integrality=True, method="coordinate", island_size=1, max_evals=31, seed=0
    )
    assert {x[0] for x in fun.points} == set(range(30))


@pytest.mark.parametrize("penalty", [1e10, 1e20, np.inf])
def test_a_penalty_does_not_blunt_the_coordinate_search(penalty):
    def fun(x):
        return np.where((x > 4).any(axis=1), penalty, ((x - 0.3) ** 2 + (x - 0.3) ** 4).sum(axis=1))

    settings = {"batch": True, "method": "coordinate", "max_evals": 2000, "seed": 0}
    assert minimize(fun, [(-5, 5)] * 5, **settings).fun < 1e-11


def test_a_box_of_subnormal_numbers_ends():
    assert minimize(lambda x: x[0], [(0, 1e-39)], dtype="float32", max_evals=200).nfev == 200
