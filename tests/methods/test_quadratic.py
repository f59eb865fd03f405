"""The model-based island, alone and in ``auto``."""

import numpy as np
import pytest

from islands import Auto, SettingError, minimize
from islands.checkpoint.format import Checkpoint
from tests.support.results import Recorder, assert_same_bits


def bowl(seed, dim=5, condition=100):
    random = np.random.default_rng(seed)
    turn, centre = np.linalg.qr(random.normal(size=(dim, dim)))[0], random.uniform(-4, 4, dim)
    return lambda x: float(((x - centre) @ turn) ** 2 @ np.geomspace(1, condition, dim))


@pytest.mark.parametrize("concurrency", [None, 8])
def test_a_rotated_bowl_takes_a_few_times_its_coefficients(concurrency):
    settings = {"method": "quadratic", "concurrency": concurrency, "max_evals": 160, "seed": 0}
    values = [minimize(bowl(seed), [(-5, 5)] * 5, **settings).fun for seed in range(5)]
    assert max(values) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("budget", [30, 200])
def test_auto_is_far_ahead_of_random_search_on_noisy_bowls(budget):
    ours, theirs, random = [], [], np.random.default_rng(0)
    for true in map(bowl, range(41)):

        def noisy(x, true=true):
            return true(x) * (1 + 0.05 * random.normal())

        ours.append(true(minimize(noisy, [(-5, 5)] * 5, max_evals=budget, seed=0).x))
        theirs.append(min(map(true, random.uniform(-5, 5, (budget, 5)))))
    assert np.median(ours) < np.median(theirs) / 10


def test_the_model_learns_the_points_of_all_islands(tmp_path):
    fun, auto = Recorder(bowl(0)), Auto(parts=("quadratic", "cmaes"))
    settings = {"method": auto, "island_size": 6, "season_length": 1, "seed": 0}
    minimize(fun, [(-5, 5)] * 5, max_evals=25, checkpoint=tmp_path, **settings)
    model, other = (island.state[0] for island in Checkpoint.read(tmp_path).snapshot.islands)
    learnt = set(model["known_values"][: model["known_count"]])
    assert other["evaluations"] >= 6
    assert learnt >= set(fun.values[:24])


def test_workers_and_resumes_change_nothing_that_it_learns(tmp_path):
    settings = {"bounds": [(-5, 5)] * 5, "method": Auto(budget=400), "seed": 0}

    def rough(x):
        return float(np.sum(x * x - 9 * np.cos(6 * x)))

    for budget in (77, 250, 400):
        result = minimize(rough, max_evals=budget, workers=3, checkpoint=tmp_path, **settings)
    assert_same_bits(result, minimize(rough, max_evals=400, **settings))


def test_only_a_small_budget_pays_for_a_model():
    def islands_for(budget):
        return minimize(bowl(0), [(-5, 5)] * 5, max_evals=budget, target=1e9).n_islands

    assert (islands_for(1500), islands_for(1501)) == (4, 3)
    with pytest.raises(SettingError, match="up to 100 variables"):
        minimize(sum, [(0, 1)] * 101, method="quadratic")
