"""The default portfolio, and how its budget is steered."""

import numpy as np
import pytest

from islands import Auto, Migration, Optimizer, SettingError, minimize, problems
from islands.checkpoint.format import Checkpoint
from tests.support.reference import rastrigin
from tests.support.results import BOX, Recorder, squares


@pytest.mark.parametrize(
    ("dim", "budget", "reached"),
    [(1, 100, 1e-8), (10, 1000, 1e-8), (1000, 20_000, 1e-8), (3000, 40_000, 1e-8)],
)
def test_auto_works_from_one_variable_to_thousands(dim, budget, reached):
    problem = problems.sphere(dim, shift=np.random.default_rng(0).uniform(-90, 90, dim))
    assert minimize(problem, method="auto", max_evals=budget, seed=0).fun < reached


def test_auto_ignores_the_scale_and_the_offset_of_the_values():
    def search(scale, offset):
        settings = {"batch": True, "method": "auto", "max_evals": 12_000, "seed": 0}
        return minimize(
            lambda x: scale * np.floor(2**20 * rastrigin(x - 1.5)) + offset,
            [(-5, 5)] * 6,
            **settings,
        )

    np.testing.assert_array_equal(search(1, 0).population, search(2.0**-40, 0).population)
    np.testing.assert_array_equal(search(1, 0).population, search(1, -4096).population)


def test_budget_goes_to_the_island_that_is_making_progress(tmp_path):
    def coordinate_share(steer):
        folder = tmp_path / str(steer)
        auto = Auto(parts=("cmaes", "coordinate"), steer=steer)
        minimize(
            problems.rastrigin(10, shift=1.5),
            method=auto,
            max_evals=800,
            seed=0,
            checkpoint=folder,
        )
        return Checkpoint.read(folder).snapshot.islands[0].state["evaluations"][0] / 800

    assert coordinate_share(False) == pytest.approx(0.05 / 0.85, abs=0.01)
    assert coordinate_share(True) > 0.5


def test_auto_cannot_be_one_of_a_list():
    with pytest.raises(SettingError, match="cannot be in a list"):
        minimize(problems.sphere(2), method=["auto", "pso"])


@pytest.mark.parametrize("size", [1, 2, 3])
def test_auto_leaves_out_what_a_small_island_cannot_run(size):
    result = minimize(problems.sphere(3), island_size=size, max_iter=9, seed=0)
    assert result.nfev == 10 * size * result.n_islands


@pytest.mark.parametrize("max_evals", [150, 9000])
def test_auto_makes_room_for_every_row_of_x0(max_evals):
    guesses, fun = np.random.default_rng(0).uniform(-5, 5, (150, 3)), Recorder(squares)
    minimize(fun, BOX, x0=guesses, max_evals=max_evals, seed=0)
    assert set(map(tuple, guesses)) <= set(map(tuple, fun.points))


@pytest.mark.parametrize("name", ["Elliptic", "Rosenbrock", "SharpValley"])
def test_auto_is_far_ahead_of_cmaes_on_a_small_budget(name):
    problem = problems.curob({"Elliptic": 2, "Rosenbrock": 14, "SharpValley": 6}[name], 6, 7)

    def error(method):
        runs = [minimize(problem, method=method, max_evals=1200, seed=s) for s in range(7)]
        return np.median([run.fun - problem.f_opt for run in runs])

    assert error("auto") < error("cmaes") / 100


def test_with_no_limit_auto_takes_ten_thousand_evaluations_a_variable():
    assert minimize(problems.rastrigin(3, shift=1), seed=0).nfev == 30_000
    assert minimize(problems.rastrigin(3, shift=1), method=Auto(budget=777), seed=0).nfev == 777


def test_seasons_lengthen_unless_their_length_is_given():
    def lengths(**settings):
        ends, problem = [], problems.rastrigin(3, shift=1)
        minimize(problem, max_iter=900, seed=0, callback=lambda r: ends.append(r.nit), **settings)
        return np.diff(ends)[:-1]

    assert set(lengths(season_length=3)) == {3}
    growing = lengths()
    assert (growing[0], growing[-1]) == (1, 32)
    assert (np.diff(growing) >= 0).all()


def test_the_local_search_starts_from_x0():
    def well(x):  # flat but for a small bowl, which only x0 is in
        return min(squares(x - 3), 0.01)

    assert minimize(well, BOX, x0=[3.03, 2.98, 3.01], max_evals=200, seed=0).fun < 1e-12


@pytest.mark.parametrize("asynchronous", [False, True])
def test_lshade_plans_for_the_share_that_it_gets(tmp_path, asynchronous):
    migration, problem = Migration(asynchronous=asynchronous), problems.curob(16, 6, 3)
    planned, used = [], []
    for seed in range(5):  # in any one run, steering may lend it more
        folder = tmp_path / str(seed)
        minimize(problem, migration=migration, max_evals=60_000, seed=seed, checkpoint=folder)
        state = Checkpoint.read(folder).snapshot.islands[3].state
        planned.append(state["budget"])
        used.append(state["evaluations"])
    assert np.median(planned) == pytest.approx(np.median(used), rel=0.15)


def test_a_target_ends_a_long_season():
    result = minimize(problems.sphere(4, shift=1), target=1e-3, season_length=500, seed=1)
    assert (result.stop, result.nfev < 500) == ("target", True)


def test_a_budget_that_ends_within_a_season_reaches_every_island_that_had_a_share(tmp_path):
    minimize(problems.sphere(4), max_evals=900, season_length=10**4, seed=1, checkpoint=tmp_path)
    made = [i.state["evaluations"][0] for i in Checkpoint.read(tmp_path).snapshot.islands]
    np.testing.assert_allclose(made, np.array([100, 10, 4, 2]) * 900 / 116, atol=2)


@pytest.mark.parametrize("size", [None, 12])
def test_the_population_has_no_rows_that_wait_for_their_turn(size):
    result = minimize(problems.sphere(3, shift=1), island_size=size, target=1e-6, seed=0)
    assert np.isfinite(result.population_energies).all()
    assert len(result.population) == (60 if size else 4 + 4 + 7)


@pytest.mark.parametrize("size", [None, 1, np.int64(3)])
def test_an_optimizer_with_fewer_parts_loads_again(size, tmp_path):
    optimizer = Optimizer([(-2, 2)], island_size=size, seed=0)
    optimizer.save(tmp_path)
    np.testing.assert_array_equal(Optimizer.load(tmp_path).ask(), optimizer.ask())
