"""What a run asks of the driver: its launches, transfers and streams."""

import os
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.bench import gpu as bench
from islands import PSO, Cuda, minimize, problems
from islands.kernels.cuda import pacing
from islands.kernels.cuda.mapping import Launch
from tests.support.results import BOX, assert_same_bits

SMALL = {"method": "pso", "device": "cuda", "n_islands": 4, "island_size": 20, "seed": 0}


def shifted(x):
    return ((x - 1) ** 2).sum(axis=1)


def last_season(driver, fun, bounds=None, **settings):
    """What the driver was asked between the last two of several seasons' ends."""
    logs = []
    driver.ignore_time()

    def note(state):
        logs.append(driver.log)
        driver.forget()

    minimize(fun, bounds, callback=note, season_length=4, max_iter=21, **{**SMALL, **settings})
    return logs[3]


@pytest.mark.parametrize(
    "settings", [{"migration": "move"}, {"migration": "proxy", "method": PSO(swarm_restart=3)}]
)
def test_a_season_is_one_launch_and_one_blocking_transfer(driver, settings):
    log = last_season(driver, problems.rastrigin(9), **settings)
    assert [launch.kernel for launch in log.launches] == ["pso_season"]
    assert [(copy.direction, copy.blocks) for copy in log.copies] == [("up", False), ("down", True)]
    assert log.waits == 1
    assert log.copies[0].size == 4 * 5 * 8  # no migrant is in it
    assert log.copies[1].size < 4 * 3 * (3 * 9 + 2) * 8


def test_each_cohort_has_a_stream_and_all_start_before_any_is_waited_for(driver):
    log = last_season(driver, problems.rastrigin(9), island_size=[20, 30], migration="move")
    streams = [launch.stream for launch in log.launches]
    assert len({0, *streams}) == 1 + len(streams) == 3
    assert [copy.direction for copy in log.copies] == ["up", "up", "down", "down"]
    assert [copy.stream for copy in log.copies] == 2 * streams


def test_a_batch_functions_points_and_values_stay_on_the_device(driver):
    log = last_season(driver, shifted, BOX, batch=True, island_size=200)
    assert [copy.size < 200 * 8 for copy in log.copies if copy.blocks] == [True]
    assert 0 not in {each.stream for each in log.launches + log.copies}
    assert log.waits >= 4  # once an iteration, so that the host does not run ahead


def test_runs_share_their_streams_and_so_their_memory(cupy):
    totals = []
    for _ in range(6):
        minimize(problems.rastrigin(9), max_iter=2, **SMALL)
        totals.append(cupy.get_default_memory_pool().total_bytes())
    assert totals[-1] == totals[-3]


def test_arguments_may_still_be_under_way_on_a_stream_of_the_callers(cupy):
    def fun(x, centre):
        return ((x - centre) ** 2).sum(axis=1)

    settings = {**SMALL, "batch": True, "max_iter": 2}
    expected = minimize(fun, BOX, (np.array([7.0, 8, 9]),), **{**settings, "device": "cpu"})
    with cupy.cuda.Stream(non_blocking=True) as stream:
        found = minimize(fun, BOX, (cupy.asarray([8.0, 9, 10]) - 1,), **settings)
        assert cupy.cuda.get_current_stream() == stream
    assert found.fun == pytest.approx(expected.fun)


LONG = {**SMALL, "n_islands": 64, "island_size": 256, "season_length": 4096, "max_iter": 4096}


def test_max_time_ends_a_long_season(driver):
    result = minimize(problems.rastrigin(30), max_time=0.05, **LONG)
    assert result.stop == "max_time"
    assert result.nit < 100


def test_ctrl_c_ends_a_long_season(driver, monkeypatch):
    took = pacing.Pace.took

    def interrupt(self, seconds):
        monkeypatch.setattr(pacing.Pace, "took", took)
        os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(pacing.Pace, "took", interrupt)
    result = minimize(problems.rastrigin(30), **LONG)
    assert result.stop == "interrupted"
    assert result.nit < 100


def test_the_cuts_between_launches_change_no_bit(cupy, monkeypatch):
    settings = {**SMALL, "device": Cuda(threads=7), "max_evals": 999, "season_length": 4}
    whole = minimize(problems.rastrigin(3), migration="move", **settings)
    monkeypatch.setattr(pacing, "LAUNCH_SECONDS", 0.0)
    assert_same_bits(whole, minimize(problems.rastrigin(3), migration="move", **settings))


@given(st.integers(1, 300), st.integers(1, 300), st.integers(1, 40), st.floats(-7, -2.5))
def test_launches_are_short_and_few(islands, size, at_once, exponent):
    """On a card that takes ``seconds`` for each thread's evaluation, however many run at once."""
    seconds, at_once = 10**exponent, min(at_once, islands)
    pace = pacing.Pace(Launch(1, False, 32, 0, at_once), size)
    made, goals, times = np.zeros(islands, np.int64), np.full(islands, 20 * size), []
    while (made < goals).any():
        reached = pace.next_goals(made, goals)
        assert (made <= reached).all()
        waves = -(-np.count_nonzero(reached - made) // at_once)
        times.append(seconds * waves * -(-(reached - made).max() // 32))
        pace.took(times[-1])
        made = reached
    assert (made == goals).all()
    assert max(times) <= 5 * pacing.LAUNCH_SECONDS
    assert len(times) <= 8 + 5 * sum(times) / pacing.LAUNCH_SECONDS


def test_a_baseline_that_cannot_run_on_the_cpu_keeps_the_result(cupy):
    centre, settings = cupy.asarray([1.0, 2.0, 3.0]), {**SMALL, "batch": True, "max_iter": 2}

    def fun(x):
        return ((centre - x) ** 2).sum(axis=1)

    with pytest.warns(UserWarning, match="no speedup.*NumPy arrays too") as caught:
        result = minimize(fun, BOX, baseline=True, **settings)
    assert (result.speedup, caught[0].filename) == (None, __file__)
    assert_same_bits(result, minimize(fun, BOX, **settings))
    assert minimize(shifted, BOX, baseline=True, **settings).speedup > 0


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_problem_evaluates_cupy_arrays_on_their_device(cupy, dtype):
    problem = problems.rastrigin(4)
    points = np.random.default_rng(0).uniform(-5, 5, (131, 4)).astype(dtype)
    values = problem(cupy.asarray(points))
    assert isinstance(values, cupy.ndarray)
    np.testing.assert_allclose(values.get(), problem(points), rtol=1e-5)
    assert problem(cupy.asarray(points[0])).shape == ()


@pytest.mark.parametrize("method", ["cmaes", "lshade", "auto"])
def test_compiled_methods_evaluate_on_the_device(cupy, method):
    def on_device(x):
        assert isinstance(x, cupy.ndarray)
        return cupy.asarray(problem(x.get()))

    problem = problems.rastrigin(3, shift=1)
    settings = {"method": method, "max_evals": 400, "seed": 0, "concurrency": 1}
    result = minimize(on_device, problem.bounds, batch=True, device="cuda", **settings)
    assert_same_bits(result, minimize(problem, **settings))
    built_in = minimize(problem, device="cuda", **settings)
    assert (built_in.device, built_in.nfev) == ("cuda", 400)
    assert built_in.fun == pytest.approx(problem(built_in.x), abs=1e-11)


@pytest.mark.slow
def test_the_benchmark_gives_gipsos_figure(cupy, monkeypatch, capsys):
    monkeypatch.setattr(bench, "ROUNDS", 1)
    bench.gipso_figure([0])
    figures = [float(line.split()[-2]) for line in capsys.readouterr().out.splitlines()]
    assert len(figures) == 6
    assert min(figures) > 0
