import numpy as np
import pytest

from islands import SettingError, minimize, multistart, problems
from tests.support.results import BOX, squares

SETTINGS = {"method": "pso", "n_islands": 1, "island_size": 6, "max_iter": 200, "stall": 30}


def test_it_reports_the_odds_of_runs_from_consecutive_seeds():
    problem = problems.rastrigin(2)
    result = multistart(problem, starts=20, seed=7, executor="local", workers=2, **SETTINGS)
    runs = [minimize(problem, seed=seed, **SETTINGS) for seed in range(7, 27)]
    share = np.mean([run.fun <= 1e-6 for run in runs])
    assert 0 < share < 1
    assert (result.probability, result.fun) == (share, min(run.fun for run in runs))
    assert result.mean_nfev == np.mean([run.nfev for run in runs])
    z = 1.959964  # Wilson's interval
    centre, half = share + z * z / 40, z * np.sqrt(share * (1 - share) / 20 + z * z / 1600)
    assert result.interval == pytest.approx(
        np.array([centre - half, centre + half]) / (1 + z * z / 20)
    )


def test_without_a_known_minimum_the_best_run_stands_in():
    result = multistart(squares, BOX, starts=3, accuracy=0, executor="local", seed=0, **SETTINGS)
    assert (result.f_opt, result.probability) == (result.fun, 1 / 3)


@pytest.mark.parametrize(
    "settings", [{"starts": 0}, {"n_islands": 0}, {"checkpoint": "x"}, {"maxiter": 5}], ids=str
)
def test_bad_settings_are_refused_before_ray_starts(settings, monkeypatch):
    monkeypatch.setattr(
        "islands.runtime.backends.ray.cluster.connect", lambda: pytest.fail("Ray started")
    )
    with pytest.raises(SettingError, match=next(iter(settings))):
        multistart(squares, BOX, **settings)
