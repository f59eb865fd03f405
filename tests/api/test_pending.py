"""Ask and tell as a laboratory does it."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from islands import Choice, Integer, Optimizer, Real, SettingError, minimize
from tests.support.methods import QUICK_METHODS
from tests.support.results import BOX, squares

every_method = pytest.mark.parametrize("method", QUICK_METHODS)
SPACE = {"dose": Real(1e-3, 10, log=True), "hours": Integer(1, 9), "salt": Choice(["NaCl", "KCl"])}


def shifted(x):
    return squares(x - 1.234)


@every_method
@pytest.mark.parametrize("concurrency", [None, 12])
def test_trays_stay_full_with_rounded_points_and_lost_samples(method, concurrency):
    optimizer = Optimizer(BOX, method=method, concurrency=concurrency, max_evals=330, seed=0)
    given, told = [], []
    while not optimizer.done:
        points = optimizer.ask(12)
        assert len(points) == min(12, 330 - len(told))
        given += map(tuple, points)
        measured = points.round(2)[len(points) == 12 :]
        optimizer.tell(measured, list(map(shifted, measured)))
        told += list(measured)
    result = optimizer.result()
    assert result.x.tolist() == min(told, key=shifted).tolist()
    assert (result.fun, result.stop) == (shifted(result.x), "max_evals")
    assert result.fun < 1


def test_trays_that_are_asked_for_together_differ():
    optimizer = Optimizer(BOX, seed=0)
    points = np.concatenate([optimizer.ask(40) for _ in range(5)])
    assert len(np.unique(points, axis=0)) == 200


@pytest.mark.parametrize(("method", "tolerance"), [("cmaes", 0), ("lshade", 0), ("auto", 1e-12)])
def test_points_from_a_spreadsheet_give_the_same_search(method, tolerance):
    """The models of `auto` are fitted to the points as they were told, with their rounding."""
    settings = {"method": method, "max_evals": 400, "seed": 3}
    optimizer = Optimizer(BOX, **settings)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(
            [[float(f"{v:.15g}") for v in x] for x in points], list(map(shifted, points))
        )
    result, exact = optimizer.result(), minimize(shifted, BOX, **settings)
    np.testing.assert_allclose(result.population, exact.population, rtol=tolerance)


@pytest.mark.parametrize("method", ["auto", "pso", "lshade"])
def test_earlier_data_is_the_result_and_joins_the_islands(method):
    def needle(x):
        return shifted(x) - 1 if shifted(x) < 1e-3 else 1.0

    optimizer = Optimizer(BOX, method=method, season_length=3, max_evals=3000, seed=0, record=True)
    optimizer.tell([[1.24] * 3, [99, 0, 0]], [needle(np.full(3, 1.24)), -5])
    assert optimizer.result().x.tolist() == [1.24] * 3
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, list(map(needle, points)))
    result = optimizer.result()
    assert np.nanmin(result.population_energies) == result.fun < 0
    assert (result.evaluations["status"] == "earlier").sum() == 1


@pytest.mark.slow
@pytest.mark.parametrize("how", ["pickle", "save"])
def test_a_named_constrained_maximum_survives_storage_to_the_bit(how, tmp_path):
    def measure(p):
        return p["hours"] - np.log(p["dose"]) ** 2 + (p["salt"] == "KCl"), [p["hours"] - 6]

    code = {"constraints": NonlinearConstraint(lambda p: p["dose"], 0, 5)}
    keywords = {"n_constraints": 1, "maximize": True, "max_evals": 150, "target": 99, "seed": 4}
    keywords["x0"] = {"dose": 0.3, "hours": 2, "salt": "KCl"}
    optimizer = Optimizer(SPACE, **keywords, **code)
    while not optimizer.done:
        points = optimizer.ask()[::-2]
        optimizer.tell(points, *zip(*map(measure, points), strict=True))
        if how == "pickle":
            optimizer = pickle.loads(pickle.dumps(optimizer))
        else:
            optimizer.save(tmp_path)
            optimizer = Optimizer.load(tmp_path, **code)
    result, direct = optimizer.result(), minimize(measure, SPACE, **keywords, **code)
    assert (result.x, result.fun, result.nfev) == (direct.x, direct.fun, direct.nfev)
    with pytest.raises(SettingError, match="constraints must have shape"):
        optimizer.tell(result.x, 1.0)


def test_options_that_are_objects_must_be_given_again(tmp_path):
    space = {"shape": Choice([(8, 8), (16,)]), "rate": (0, 1)}
    optimizer = Optimizer(space, seed=0)
    points = optimizer.ask(5)
    optimizer.save(tmp_path)
    with pytest.raises(SettingError, match="give bounds= again"):
        Optimizer.load(tmp_path)
    optimizer = Optimizer.load(tmp_path, bounds=space, max_evals=2)
    optimizer.tell(points, [5, 4, 3, 2, 1])
    assert optimizer.result().x == points[-1]


AMOUNTS = dict.fromkeys(["resin", "filler", "dye"], (0, 100))


def blend(p):
    return sum((p[name] - 37) ** 2 for name in AMOUNTS)


def test_points_that_are_out_count_towards_the_budget():
    optimizer = Optimizer(BOX, max_evals=20, seed=0)
    batches = [optimizer.ask(12) for _ in range(4)]
    assert list(map(len, batches)) == [12, 8, 0, 0]
    optimizer.tell(batches[1], list(map(shifted, batches[1])))
    assert len(optimizer.ask(12)) == 0
    optimizer.tell(batches[0], list(map(shifted, batches[0])))
    assert (optimizer.done, optimizer.result().nfev) == (True, 20)


def test_a_loop_that_waits_for_a_lost_last_sample_is_told_so():
    optimizer = Optimizer(BOX, max_evals=6, seed=0)
    for point in optimizer.ask(6)[1:]:
        optimizer.tell(point, shifted(point))
    with pytest.warns(UserWarning, match="last 1 points of max_evals are out"):
        assert sum(len(optimizer.ask(6)) for _ in range(100)) == 0
    optimizer.tell([], [])
    assert len(optimizer.ask(6)) == 1


@pytest.mark.parametrize("shuffles", [False, True])
@pytest.mark.parametrize("concurrency", [None, 12])
@pytest.mark.parametrize(
    "made",
    [lambda x, r: x + r.normal(0, 0.5), lambda x, r: 5 * round(x / 5)],
    ids=["error", "fives"],
)
def test_experiments_that_miss_their_points_are_what_the_budget_counts(made, concurrency, shuffles):
    optimizer = Optimizer(AMOUNTS, max_evals=96, concurrency=concurrency, seed=0)
    random, log = np.random.default_rng(0), []
    beside = dict.fromkeys(AMOUNTS, 37.0)
    while not optimizer.done and len(log) < 200:
        points = [{name: made(x, random) for name, x in p.items()} for p in optimizer.ask(12)]
        points = list(random.permutation(points)) if shuffles else points
        optimizer.tell(points, list(map(blend, points)))
        log += points
    assert len(log) == optimizer.result().nfev == 96
    assert optimizer.result().fun == blend(optimizer.result().x) == min(map(blend, log))
    optimizer.tell(beside, 0.0)
    assert (optimizer.result().x, optimizer.result().nfev) == (beside, 96)


def test_a_point_that_its_rounding_made_infeasible_ranks_as_infeasible():
    limit = LinearConstraint([1, 1, 1], ub=1.7)
    optimizer = Optimizer([(0, 10)] * 3, constraints=limit, max_evals=400, seed=0)
    while not optimizer.done:
        points = optimizer.ask().round(1) + 0.04
        optimizer.tell(points, -points.sum(axis=1))
    result = optimizer.result()
    assert (result.success, result.maxcv, result.fun) == (True, 0, -result.x.sum())
    assert 1.5 < result.x.sum() <= 1.7
