"""What a release stored opens whole, and goes on."""

import json
import shutil

import numpy as np
import pytest

from islands import Optimizer, minimize
from tests.release.test_interface import FOLDER, RELEASE
from tests.release.write_files import BOUNDS, CHECKPOINTS, SEED, STORED_AT, bumpy
from tests.support.results import Recorder

STORED = [path.name for path in sorted((FOLDER / "checkpoints").iterdir())]


def resume(name, folder, max_evals):
    fun = Recorder(bumpy)
    fun.__name__ = "bumpy"
    if not folder.exists():
        shutil.copytree(FOLDER / "checkpoints" / name, folder)
    return fun, minimize(fun, BOUNDS, max_evals=max_evals, checkpoint=folder, **CHECKPOINTS[name])


@pytest.mark.parametrize("name", STORED)
def test_a_checkpoint_opens_whole_and_goes_on(name, tmp_path):
    was = RELEASE["results"][name]
    _, opened = resume(name, tmp_path / "kept", STORED_AT)
    assert (opened.x.tolist(), opened.fun, opened.nfev) == (was["x"], was["fun"], was["nfev"])
    assert list(map(str, opened.population_energies)) == was["energies"]
    assert opened.seed == SEED

    fun, result = resume(name, tmp_path / "kept", 6000)
    assert result.tried == 6000
    assert len(fun.values) == result.nfev - was["nfev"] + result.replayed - opened.replayed
    assert result.fun == bumpy(result.x) <= was["fun"]
    assert min(fun.values) < np.nanmax(np.array(was["energies"], float))


@pytest.mark.parametrize("name", ["pso", "charged", "mec", "hmec", "coordinate"])
def test_it_goes_on_as_if_it_had_never_stopped(name, tmp_path):
    _, result = resume(name, tmp_path / "kept", 700)
    whole = minimize(bumpy, BOUNDS, max_evals=700, seed=SEED, **CHECKPOINTS[name])
    np.testing.assert_allclose(result.population, whole.population, rtol=1e-6)


def test_fips_goes_on_as_the_release_would_have_however_often_it_stops(tmp_path):
    resume("fips", tmp_path / "kept", 500)
    _, result = resume("fips", tmp_path / "kept", 700)
    expected = json.loads((FOLDER / "fips-at-700.json").read_text())
    np.testing.assert_allclose(result.population, expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_saved_optimizer_still_wants_the_points_that_were_due(method):
    was = RELEASE["results"][f"optimizer-{method}"]
    optimizer = Optimizer.load(FOLDER / "optimizers" / method)
    due = optimizer.ask().tolist()
    assert [point for point in was["due"] if point not in due] == []
    assert [point for point in was["told"] if point in due] == []
    points = was["due"]
    while not optimizer.done:
        optimizer.tell(points, list(map(bumpy, points)))
        points = optimizer.ask()
    result = optimizer.result()
    assert result.nfev == 600
    assert result.fun == bumpy(result.x) <= min(map(bumpy, was["told"]))
