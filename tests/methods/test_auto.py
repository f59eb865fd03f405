"""CMA-ES, L-SHADE, and the portfolio of them."""

import math

import numpy as np
import pytest

from islands import CMAES, LSHADE, Auto, SettingError, minimize, problems
from islands.kernels import shade
from islands.methods.base import Site
from islands.methods.stepwise import IslandState
from islands.problems.box import Box
from islands.runtime.checkpoint import Checkpoint
from tests.support.reference import rastrigin
from tests.support.results import BOX, Recorder, squares


def test_a_cmaes_generation_worked_by_hand():
    # One variable and two samples: the better has all the weight, and mu_eff is 1.
    one, method = np.zeros(1, np.int64), CMAES(sigma=0.1, active=False)
    island = IslandState(
        Site(one, one, one.astype(np.uint64), 2, Box.parse([(0, 1)]), 1, None, False), 0
    )
    method.propose(island)
    y, state = np.array([[1.0], [-0.5]]), island.state
    island.generation = 1
    state.update(mean=np.array([0.5]), y=y, z=y)
    method.update(island, 0.5 + 0.1 * y, np.array([2.0, 1.0]))
    c_sigma, c_c, c_1, c_mu, chi = 3 / 5, 5 / 7, 2 / 6.29, 0.05, 1 - 1 / 4 + 1 / 21
    length, p_c = math.sqrt(c_sigma * (2 - c_sigma)) / 2, -math.sqrt(c_c * (2 - c_c)) / 2
    assert state["mean"] == pytest.approx([0.45])
    assert state["step"] == pytest.approx(0.1 * math.exp(c_sigma / 1.6 * (length / chi - 1)))
    assert state["C"].item() == pytest.approx(1 - c_1 - c_mu + c_1 * p_c**2 + c_mu / 4)


def test_cmaes_learns_a_rotation_and_the_active_update_is_quicker():
    discus = problems.curob(3, 10)

    def evaluations(**settings):
        runs = [
            minimize(discus, method=CMAES(**settings), target=100 + 1e-8, max_evals=20_000, seed=s)
            for s in range(3)
        ]
        return np.median([run.nfev for run in runs])

    assert evaluations() < evaluations(active=False) < 10_000 < evaluations(diagonal=True)


def test_an_lshade_generation_worked_by_hand():
    points, values = np.array([[1.0, 1], [2, 2], [4, 4], [8, 8]]), np.array([1.0, 2, 3, 4])
    generation = shade.Generation(
        points, values, np.arange(4), np.zeros((3, 2)), 0, np.full((1, 2), 0.5), np.zeros((4, 2))
    )
    # These draws give CR = 0.5 and F = 0.5, the best as the leader, the first two others as the
    # difference, and a crossover in variable 0 alone.
    below = math.atan(5) / (math.pi / 2 + math.atan(5))
    draws, trials = np.tile([0, 0, 0, below, 0, 0, 0, 0, 0.9, 0.9], (4, 1)), np.empty((4, 2))
    shade.propose(generation, draws, np.array([[0.5, 0.5], [9, 9]]), 0.0, False, trials)
    # 1 + (2 - 4) / 2 and 2 - 1/2 + (1 - 4) / 2 pass the wall, so end halfway to it.
    np.testing.assert_allclose(trials, [[0.75, 1], [1.25, 2], [2, 4], [4, 8]])
    generation.parameters[:] = [[0.1, 0.1], [0.2, 0.4], [0.1, 0.1], [0.8, 1.0]]
    means = np.empty(2)
    assert shade.select(generation, trials, np.array([5.0, 1, 3, 1]), np.zeros(4), means) == 2
    assert points[:, 0].tolist() == pytest.approx([1, 1.25, 2, 4])
    assert generation.archive[:2, 0].tolist() == [2, 8]
    assert means == pytest.approx([(0.04 + 3 * 0.64) / (0.2 + 3 * 0.8), (0.16 + 3) / (0.4 + 3)])


def test_lshade_shrinks_to_four_over_its_budget():
    sizes = []
    minimize(
        lambda x: sizes.append(len(x)) or rastrigin(x),
        [(-5, 5)] * 9,
        batch=True,
        method=LSHADE(jso=True),
        max_evals=9000,
        island_size=60,
        season_length=10**6,
        seed=0,
    )
    made = np.cumsum(sizes)
    np.testing.assert_allclose(sizes[2:-1], 60 - 56 * made[1:-2] / 9000, atol=0.51)


@pytest.mark.parametrize(
    ("dim", "budget", "reached"), [(1, 500, 1e-8), (10, 1000, 1e-1), (1000, 60_000, 2e5)]
)
def test_auto_works_from_one_variable_to_a_thousand(dim, budget, reached):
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
        auto = Auto(parts=("lshade", "coordinate"), steer=steer, budget=10**5)
        minimize(
            problems.rastrigin(10, shift=1.5),
            method=auto,
            max_evals=3000,
            seed=0,
            checkpoint=folder,
        )
        return Checkpoint.read(folder).snapshot.islands[1].state["evaluations"][0] / 3000

    assert coordinate_share(False) == pytest.approx(0.1, abs=0.01)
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
