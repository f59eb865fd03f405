import time

import numpy as np
import pytest

from islands import minimize, problems
from islands.runtime import driver
from tests.support.results import BOX, Recorder, assert_same_bits, squares


@pytest.mark.parametrize("iterations", [0, 1, 50, 123])
def test_max_iter_alone_runs_exactly_that_many(iterations):
    result = minimize(
        lambda x: 1.0, BOX, method="pso", n_islands=2, island_size=5, max_iter=iterations
    )
    assert (result.nit, result.nfev) == (iterations, 10 * (iterations + 1))
    assert result.success
    assert "max_iter" in result.message


def test_defaults_apply_only_without_a_budget():
    problem = problems.sphere(2)
    assert minimize(problem, method="pso").nit == 1000
    assert minimize(problem, method="pso", target=-1).nit == 10_000
    assert minimize(problem, method="pso", max_evals=1e6).nfev == 1_000_000


def test_target_stops_within_a_tenth_even_inside_a_long_season():
    result = minimize(problems.sphere(10), method="pso", target=1e-6, season_length=5000, seed=0)
    reached = result.history["iteration"][result.history["best_f"] <= 1e-6][0]
    assert result.stop == "target"
    assert reached <= result.nit <= 1.1 * reached


@pytest.mark.parametrize("season_length", [1, 7, 50])
def test_stall_counts_iterations_since_the_last_gain_above_the_tolerance(season_length):
    calls = []

    def fun(x):  # gains 1 in each of the first 12 iterations, then 0.001
        calls.append(x)
        return np.full(len(x), -min(len(calls) - 1, 12) - 0.001 * len(calls))

    settings = {"method": "pso", "n_islands": 1, "season_length": season_length}
    result = minimize(fun, BOX, batch=True, stall=9, stall_tol=0.5, **settings)
    assert (result.stop, result.nit) == ("stall", 21)


@pytest.mark.parametrize("workers", [{}, {"executor": "threads", "workers": 2}])
def test_max_time_ends_a_run_inside_an_iteration(workers):
    fun = Recorder(lambda x: time.sleep(0.05) or squares(x))
    result = minimize(fun, BOX, method="pso", island_size=500, max_time=0.3, **workers)
    assert result.stop == "max_time"
    assert 0 < result.nfev == len(fun.values) < 100
    assert result.fun == min(fun.values)


def test_max_time_ends_an_endless_compiled_season():
    assert (
        minimize(problems.sphere(30), method="pso", season_length=10**12, max_time=0.1).stop
        == "max_time"
    )


def test_history_holds_the_best_after_each_iteration():
    fun = Recorder(squares)
    history = minimize(
        fun, BOX, method="pso", n_islands=1, island_size=6, max_iter=120, seed=0
    ).history
    assert history["iteration"].tolist() == list(range(121))
    assert history["evaluations"].tolist() == list(range(6, 727, 6))
    assert history["best_f"].tolist() == np.minimum.accumulate(fun.values)[5::6].tolist()


def test_history_of_a_million_iterations_is_thinned():
    settings = {"method": "pso", "n_islands": 1, "island_size": 2, "season_length": 10**4}
    history = minimize(problems.sphere(1), max_iter=10**6, **settings).history
    assert len(history) < 2100
    assert history["iteration"][-1] == 10**6


def test_how_the_work_is_cut_up_does_not_show(monkeypatch):
    settings = {
        "island_size": 7,
        "max_iter": 30,
        "season_length": 4,
        "migration": "move",
        "seed": 2,
    }
    whole = minimize(squares, BOX, **settings)
    assert_same_bits(whole, minimize(squares, BOX, target=-1, stall=1000, **settings))
    monkeypatch.setattr(driver, "_TICK_SECONDS", 0.0)  # one evaluation at a stretch
    assert_same_bits(whole, minimize(squares, BOX, **settings))
