import numba
import numpy as np
import pytest

import islands
from islands.methods.pso.cpu import CpuSwarms
from islands.runtime.worker import in_place
from tests.support.results import assert_same_bits

MIGRATIONS = [
    islands.Migration(kind, topology)
    for kind in ("replicate", "move")
    for topology in ("full", "ring", "torus", "random")
] + [islands.Migration("proxy"), islands.Migration("none")]
LIMITS = [{"max_iter": 333}, {"max_evals": 9001}, {"target": 1e-9}, {"stall": 40}]
SHAPE = {"method": "pso", "n_islands": 6, "island_size": 9, "season_length": 3, "seed": 2}


@pytest.fixture
def fused_seasons(monkeypatch):
    """The number of seasons that each call of the kernel was given."""
    counts, run_seasons = [], CpuSwarms.run_seasons

    def counting(self, seasons, trace):
        counts.append(seasons.seasons)
        return run_seasons(self, seasons, trace)

    monkeypatch.setattr(CpuSwarms, "run_seasons", counting)
    monkeypatch.setattr(in_place, "_CALL_SECONDS", 1.0)
    return counts


@pytest.mark.parametrize("migration", MIGRATIONS, ids=str)
def test_many_seasons_in_one_call_give_the_bits_of_one_at_a_time(migration, fused_seasons):
    problem = islands.problems.sphere(4, shift=1.3)
    for limit in LIMITS:
        settings = {**SHAPE, **limit, "migration": migration}
        fused_seasons.clear()
        one_at_a_time = islands.minimize(problem, callback=lambda state: False, **settings)
        assert not any(fused_seasons)
        assert_same_bits(islands.minimize(problem, **settings), one_at_a_time)
        assert max(fused_seasons) > 1


def test_first_of_equal_points_wins_and_a_checkpoint_goes_on_from_there(tmp_path, fused_seasons):
    @numba.njit
    def terraces(x):
        return np.nan if x[0] > 0 else np.floor(x[1] * x[1] + x[2] * x[2])

    arguments, settings = (terraces, [(-5, 50)] * 3), {**SHAPE, "migration": "move"}
    expected = islands.minimize(*arguments, max_iter=90, callback=lambda state: False, **settings)
    assert_same_bits(islands.minimize(*arguments, max_iter=90, **settings), expected)
    assert max(fused_seasons) > 1
    islands.minimize(*arguments, max_iter=45, checkpoint=tmp_path, **settings)
    resumed = islands.minimize(*arguments, max_iter=90, checkpoint=tmp_path, **settings)
    assert_same_bits(resumed, expected)
