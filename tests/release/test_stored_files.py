"""What a release stored opens whole, and goes on."""

import shutil

import numpy as np
import pytest

import islands
from islands import Optimizer, minimize
from tests.release import cases
from tests.release.cases import SEED, bumpy, call, listed
from tests.release.test_interface import RELEASES
from tests.release.write_files import FILES, digest
from tests.support.results import Recorder

STORED = [(commit, name) for commit, names in cases.CHECKPOINTS.items() for name in names]
LATEST = "733fab7"
# The first release searched these on another scale, so their islands start anew.
RESCALED = {("4402937", name) for name in ("huge-box", "small-equality", "integer-equality")}
RESCALED.add((LATEST, "carried-on-huge-box"))
# The minimum, where it is not 3 * 0.3**2.
LOWEST = {"named": 0.645, "small-equality": 0.67, "integer-equality": 1.87}


def resume(stored, keywords, folder, max_evals):
    arguments = call(keywords, max_evals=max_evals, checkpoint=folder)
    fun = Recorder(arguments["fun"])
    fun.__name__ = arguments["fun"].__name__
    if not folder.exists():
        shutil.copytree(stored, folder)
    return fun, minimize(**arguments | {"fun": fun})


def resume_checkpoint(commit, name, folder, max_evals):
    stored = FILES / commit / "checkpoints" / name
    return resume(stored, cases.CHECKPOINTS[commit][name], folder, max_evals)


@pytest.mark.parametrize(("commit", "name"), STORED)
@pytest.mark.usefixtures("auto_has_changed")
def test_a_checkpoint_opens_whole_and_goes_on(commit, name, tmp_path):
    was = RELEASES[commit]["results"][name]
    stored_at = cases.CARRIED_ON_TO if name in cases.CARRIED_ON else cases.STORED_AT
    checks, opened = resume_checkpoint(commit, name, tmp_path / "kept", stored_at)
    assert (listed(opened.x), opened.fun, opened.nfev) == (was["x"], was["fun"], was["nfev"])
    assert (opened.seed, opened.tried) == (SEED, stored_at)
    if (commit, name) not in RESCALED:
        assert list(map(str, opened.population_energies)) == was["energies"]
    if "table" in was:
        assert digest(opened.evaluations).items() >= was["table"].items()

    fun, result = resume_checkpoint(commit, name, tmp_path / "kept", 3000)
    assert result.tried == 3000
    assert len(fun.values) == result.nfev - was["nfev"] + result.replayed - opened.replayed
    if name == "noisy":
        assert bumpy(result.x) < bumpy(was["x"]) + 0.2
        return
    # The first calls evaluate the stored best point again, and show nothing of the search.
    searched = [bumpy(x) for x in fun.points[len(checks.values) :]]
    assert bumpy(result.x) == abs(result.fun) == min(abs(was["fun"]), *searched)
    assert abs(result.fun) < abs(was["fun"]) or abs(result.fun) < LOWEST.get(name, 0.27) + 1e-6


@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.parametrize("name", ["pso", "charged", "mec", "hmec", "coordinate"])
def test_it_goes_on_as_if_it_had_never_stopped(commit, name, tmp_path):
    _, result = resume_checkpoint(commit, name, tmp_path / "kept", 700)
    whole = minimize(**call(cases.CHECKPOINTS[commit][name], max_evals=700, seed=SEED))
    np.testing.assert_allclose(result.population, whole.population, rtol=1e-6)


@pytest.mark.parametrize("name", cases.KILLED)
def test_a_killed_run_has_all_that_its_journal_holds(name, auto_has_changed, tmp_path):
    stored, finished = FILES / LATEST / "killed" / name, RELEASES[LATEST]["results"]
    points, values = zip(*finished[f"killed-{name}"]["finished"], strict=True)
    assert sorted(islands.read_evaluations(stored)["fun"]) == sorted(values)

    keywords = cases.KILLED[name][0] | {"record": True}
    fun, result = resume(stored, keywords, tmp_path / "kept", 160)
    check, *new = map(listed, fun.points)
    assert check in points
    assert [x for x in new if x in points] == []
    assert result.nfev == len(values) + len(new)
    assert result.nfev == result.tried == 160 or (auto_has_changed and result.tried == 160)
    assert sorted(result.evaluations["fun"]) == sorted([*values, *map(bumpy, new)])
    assert result.fun == bumpy(result.x) == min(result.evaluations["fun"])


@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_saved_optimizer_still_wants_the_points_that_were_due(commit, method):
    was = RELEASES[commit]["results"][f"optimizer-{method}"]
    optimizer = Optimizer.load(FILES / commit / "optimizers" / method)
    due = optimizer.ask().tolist()
    assert [point for point in was["due"] if point not in due] == []
    assert [point for point in was["told"] if point in due] == []
    points = was["due"]
    while not optimizer.done:
        optimizer.tell(points, list(map(bumpy, points)))
        points = optimizer.ask()
    result = optimizer.result()
    assert result.nfev == 600
    assert result.fun == bumpy(result.x) <= min(map(bumpy, was["told"] + was["due"]))


@pytest.mark.parametrize("name", cases.WITH_POINTS_OUT)
@pytest.mark.usefixtures("auto_has_changed")
def test_an_optimizer_with_points_out_opens_whole_and_takes_their_values(name):
    was = RELEASES[LATEST]["results"][f"out-{name}"]
    optimizer = Optimizer.load(FILES / LATEST / "points-out" / name)
    opened = optimizer.result()
    assert (listed(opened.x), opened.fun, opened.nfev) == (was["x"], was["fun"], was["nfev"])
    if "table" in was:
        assert digest(opened.evaluations).items() >= was["table"].items()

    optimizer.tell(was["out"], list(map(bumpy, was["out"])))
    values = list(map(bumpy, was["out"]))
    while not optimizer.done:
        points = optimizer.ask(6)
        optimizer.tell(points, list(map(bumpy, points)))
        values += map(bumpy, points)
    result = optimizer.result()
    assert 6 * 5 + len(values) == result.nfev == 120
    assert result.fun == bumpy(result.x) == min(was["fun"], *values)
