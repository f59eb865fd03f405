"""``concurrency``: every method fills rounds of N points, and still finds minima."""

import time
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from examples.own_method import Differential
from islands import Auto, Migration, Optimizer, SettingError, minimize, problems
from islands.methods.rounds import divide_round
from tests.support.methods import QUICK_METHODS
from tests.support.mlflow_store import runs_in
from tests.support.results import BOX, Recorder, assert_same_bits, squares

every_method = pytest.mark.parametrize(
    "method", [*QUICK_METHODS, pytest.param(Differential(), id="own")]
)


def rounds_of(optimizer, workers, fun):
    """The points of each round, when so many workers take what is due."""
    sizes = []
    while not optimizer.done:
        points = optimizer.ask()[:workers]
        optimizer.tell(points, list(map(fun, points)))
        sizes.append(len(points))
    return sizes


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("places", [2, 12, 48, 2000])
def test_rounds_are_full(method, places):
    rounds = 12 if places > 100 else 60
    optimizer = Optimizer(
        [(-5, 4)] * 5, method=method, concurrency=places, max_evals=rounds * places, seed=0
    )
    sizes = rounds_of(optimizer, places, lambda x: float(np.sum(x * x - np.cos(4 * x))))
    assert sum(sizes) == rounds * places
    assert np.mean(sizes) >= 0.9 * places


@settings(max_examples=25)
@given(st.integers(2, 300), st.integers(1, 12), st.booleans(), st.sampled_from([None, 1, 3, 7]))
@pytest.mark.slow
def test_every_round_of_auto_has_exactly_n_points(places, dim, has_integers, n_islands):
    optimizer = Optimizer(
        [(-5, 4)] * (dim + has_integers),  # integers alone would be searched through at once
        integrality=[True] * has_integers + [False] * dim,
        n_islands=n_islands,
        concurrency=places,
        max_evals=30 * places,
        seed=places,
    )
    sizes = rounds_of(optimizer, 10**6, squares)
    assert (max(sizes), sum(sizes)) == (places, 30 * places)
    assert has_integers or len(sizes) == 30  # a repeat is looked up, and leaves its place empty


@pytest.mark.slow
@every_method
@settings(max_examples=12)
@given(
    places=st.integers(1, 70),
    budget=st.integers(1, 900),
    asynchronous=st.booleans(),
    dtype=st.sampled_from(["float64", "float32"]),
)
def test_the_budget_is_exact_and_points_are_allowed(method, places, budget, asynchronous, dtype):
    fun = Recorder(lambda x: float(np.sin(7 * x).sum() + x.sum()))
    result = minimize(
        fun,
        [(-3, 3), (2, 2), (-0.1, 0.7)],
        integrality=[True, False, False],
        constraints=LinearConstraint([1, 0, 1], -1),
        x0=[[1, 2, 0.5]],
        method=method,
        concurrency=places,
        migration=Migration(asynchronous=asynchronous),
        max_evals=budget,
        dtype=dtype,
        seed=budget,
    )
    assert (result.tried, result.nfev, result.concurrency) == (budget, len(fun.values), places)
    assert [1, 2, 0.5] in [x.tolist() for x in fun.points]
    assert all(x[0] % 1 == 0 and x[1] == 2 and -0.1 <= x[2] <= 0.7 for x in fun.points)
    assert result.fun == min(fun.values)


@pytest.mark.slow
@every_method
def test_workers_resumes_and_saves_change_no_bit(method, tmp_path):
    def uneven(x):
        time.sleep(np.random.default_rng().uniform(0, 0.006))
        return squares(x)

    planned = {"auto": Auto(budget=700), "lshade": QUICK_METHODS["lshade"](budget=700)}
    if method in ("dspso",):
        method = QUICK_METHODS[method](horizon=9)
    search = {"method": planned.get(method, method), "concurrency": 14, "seed": 2}
    alone = minimize(squares, BOX, max_evals=700, **search)
    for budget in (150, 700):
        pool = {"executor": "threads", "workers": 9, "checkpoint": tmp_path / "kept"}
        result = minimize(uneven, BOX, max_evals=budget, **pool, **search)
    assert_same_bits(result, alone)
    own = {"method": method} if isinstance(method, Differential) else {}
    optimizer = Optimizer(BOX, max_evals=700, **search)
    while not optimizer.done:
        points = optimizer.ask()[:33]
        optimizer.tell(points, list(map(squares, points)))
        optimizer.save(tmp_path / "saved")
        optimizer = Optimizer.load(tmp_path / "saved", **own)
    assert_same_bits(optimizer.result(), alone)


@pytest.mark.parametrize(
    ("method", "problem", "places", "rounds"),
    [
        ("bfgs", problems.rosenbrock(6), 2, 900),
        ("bfgs", problems.rosenbrock(6), 16, 120),
        ("coordinate", problems.rastrigin(8, shift=1.3), 3, 500),
        ("coordinate", problems.rastrigin(8, shift=1.3), 40, 60),
        ("cmaes", problems.ackley(5, shift=3), 2, 2000),
        ("cmaes", problems.ackley(5, shift=3), 60, 120),
        ("lshade", problems.rastrigin(4, shift=1.3), 7, 2500),
        ("lshade", problems.rastrigin(4, shift=1.3), 200, 300),
        ("auto", problems.rosenbrock(10), 2000, 150),
    ],
    ids=str,
)
def test_a_wide_search_solves_what_suits_it(method, problem, places, rounds):
    search = {"method": method, "concurrency": places, "max_evals": places * rounds}
    assert np.median([minimize(problem, seed=seed, **search).fun for seed in range(3)]) < 1e-7


def test_cmaes_follows_a_narrow_valley_along_a_wall():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0] * np.logspace(0, 3, 8)
    search = {"method": "cmaes", "concurrency": 64, "max_evals": 64 * 160, "batch": True}
    results = [
        minimize(lambda x: (((x - 4.2) @ turn) ** 2).sum(axis=1), [(-5, 5)] * 8, seed=s, **search)
        for s in range(5)
    ]
    assert np.median([result.fun for result in results]) < 1e-8


def test_sizes_that_are_given_stay_and_the_others_follow():
    def sizes(**given):
        result = minimize(squares, BOX, concurrency=200, max_evals=1, **given)
        return result.n_islands, result.island_size

    assert sizes(method="pso") == (4, 50)
    assert sizes(method="pso", n_islands=2) == (2, 100)
    assert sizes(method="pso", island_size=16) == (13, 16)
    assert sizes(method="cmaes", island_size=20) == (10, 20)
    with pytest.warns(UserWarning, match="30 points at once, fewer than concurrency=200"):
        assert sizes(method="pso", n_islands=3, island_size=10) == (3, 10)


def test_workers_stands_for_their_number_at_the_start_and_the_checkpoint_keeps_it(tmp_path):
    call = {"concurrency": "workers", "executor": "threads", "checkpoint": tmp_path, "seed": 0}
    call["method"] = Auto(budget=300)
    assert minimize(squares, BOX, workers=6, max_evals=100, **call).concurrency == 6
    resumed = minimize(squares, BOX, workers=2, max_evals=300, **call)
    assert_same_bits(resumed, minimize(squares, BOX, concurrency=6, max_evals=300, seed=0))
    with pytest.raises(SettingError, match="concurrency is 6, not 7"):
        minimize(squares, BOX, **call | {"concurrency": 7})


@pytest.mark.parametrize("given", [0, 2.5, "many", True, 10**9])
def test_a_bad_concurrency_is_refused(given):
    with pytest.raises(SettingError, match="concurrency"):
        minimize(squares, BOX, concurrency=given)


def test_an_optimizer_has_no_workers_to_count():
    with pytest.raises(SettingError, match="give concurrency a number"):
        Optimizer(BOX, concurrency="workers")


@pytest.mark.slow
def test_idle_workers_are_reported_once_and_the_keyword_fills_them(tmp_path, capsys):
    def slow(x):
        time.sleep(0.05)
        return squares(x)

    call = {"executor": "threads", "workers": 40, "seed": 0}
    with pytest.warns(UserWarning, match="of 40 workers are busy.*concurrency=40") as caught:
        idle = minimize(slow, BOX, max_evals=120, **call)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        reports = {"progress": True, "tracking": str(tmp_path / "a.db")}
        busy = minimize(slow, BOX, max_evals=800, concurrency="workers", **reports, **call)
    assert idle.utilization < busy.utilization <= 1
    assert busy.utilization == pytest.approx(busy.evaluation_seconds / 40 / busy.seconds, rel=0.02)
    assert busy.evaluation_seconds >= 800 * 0.05
    shown = capsys.readouterr().err
    assert all(words in shown for words in ("evaluations", "% busy", " left"))
    (run,) = runs_in(tmp_path / "a.db")
    assert run.data.metrics["utilization"] == busy.utilization
    assert run.data.metrics["speedup"] == busy.evaluation_seconds / busy.seconds
    assert (run.data.tags["speedup"][:8], run.data.params["concurrency"]) == ("estimate", "40")


@given(st.integers(1, 500), st.lists(st.floats(0, 1), min_size=1, max_size=9), st.integers(1, 200))
def test_a_round_is_divided_whole_and_within_each_islands_width(places, wanted, widest):
    wanted, widest = np.array(wanted).round(3), np.full(len(wanted), widest)
    widths = divide_round(places, wanted, wanted, widest)
    assert widths.sum() == min(places, widest.sum())
    assert ((widths >= 0) & (widths <= widest)).all()
    assert (np.diff(widths[wanted.argsort()]) >= -1).all()


@pytest.mark.parametrize("method", ["mutation", "gauss_newton", "cmaes"])
def test_the_history_has_each_value_at_the_round_that_found_it(method):
    fun = Recorder(squares)
    history = minimize(
        fun, BOX, method=method, n_islands=1, concurrency=4, max_evals=80, seed=0
    ).history
    best = np.minimum.accumulate(fun.values)
    assert history["best_f"].tolist() == best[history["evaluations"] - 1].tolist()
