"""``executor="processes"`` and ``"threads"``."""

import logging
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
import warnings

import numpy as np
import psutil
import pytest

from islands import PerWorker, SettingError, minimize, multistart, problems
from islands.problems.calls import EvaluationCrashError
from islands.runtime.scheduling import adaptive
from islands.runtime.scheduling.pool import Worker
from tests.support.calls import Calls, logged
from tests.support.methods import QUICK_METHODS
from tests.support.processes import alive, python, wait_until
from tests.support.results import BOX, assert_same_bits, squares

SMALL = {"method": "pso", "n_islands": 2, "island_size": 8, "seed": 0}


@pytest.mark.slow
@pytest.mark.parametrize("method", QUICK_METHODS)
def test_uneven_evaluations_on_many_processes_give_the_bits_of_one_thread(method):
    def uneven(x):
        time.sleep(np.random.default_rng().uniform(0, 0.012))
        return float(x @ x)

    settings = {"method": method, "max_evals": 250, "season_length": 3, "seed": 1}
    result = minimize(uneven, BOX, executor="processes", workers=7, **settings)
    assert_same_bits(result, minimize(squares, BOX, **settings))


@pytest.mark.parametrize("fun", [lambda x: float(x @ x), problems.sphere(3)], ids=["own", "built"])
def test_quick_points_move_to_the_processes_with_their_islands(fun, caplog):
    caplog.set_level(logging.INFO, "islands")
    result = minimize(fun, BOX, executor="processes", workers=2, max_iter=900, **SMALL)
    assert_same_bits(result, minimize(fun, BOX, max_iter=900, **SMALL))
    assert "Placed 2 island(s) on 2 worker(s)." in caplog.messages


@pytest.mark.parametrize("is_remote", [False, True])
def test_points_leave_the_queue_sooner_where_messages_are_slow(is_remote, monkeypatch, caplog):
    def fun(x):
        time.sleep(0.003)
        return squares(x)

    def create(worker, *arguments, create=Worker.__init__):
        create(worker, *arguments)
        worker.is_remote = is_remote

    monkeypatch.setattr(Worker, "__init__", create)
    monkeypatch.setattr(adaptive, "SLOW_SECONDS", 1.0)  # a busy machine oversleeps
    caplog.set_level(logging.INFO, "islands")
    result = minimize(fun, BOX, executor="threads", workers=2, max_iter=30, **SMALL)
    assert_same_bits(result, minimize(squares, BOX, max_iter=30, **SMALL))
    assert ("Placed 2 island(s) on 2 worker(s)." in caplog.messages) == is_remote


def test_every_worker_is_busy_from_the_first_evaluation():
    everyone = threading.Barrier(12, timeout=20)

    def fun(x):
        everyone.wait()
        return squares(x)

    assert minimize(fun, BOX, executor="threads", workers=12, max_evals=12, **SMALL).nfev == 12


def test_one_slow_point_holds_up_no_other_island():
    others, enough = [], threading.Event()

    def fun(x):
        if x[0] == 4.5:
            assert enough.wait(20)
        time.sleep(0.003)
        others.append(x)
        if len(others) == 7 + 8 * 6:  # the rest of its batch, and the other island's whole season
            enough.set()
        return squares(x)

    settings = SMALL | {"x0": [4.5, 0, 0], "season_length": 5, "max_iter": 7}
    assert minimize(fun, BOX, executor="threads", workers=2, **settings).success


def test_a_slow_batch_is_shared_among_spare_workers():
    def fun(points):
        sizes.append(len(points))
        time.sleep(0.004 * len(points))
        return (points**2).sum(axis=1)

    sizes, settings = [], SMALL | {"n_islands": 1, "max_iter": 3, "batch": True}
    result = minimize(fun, BOX, executor="threads", workers=4, **settings)
    assert sizes == [8] + [2] * 12
    assert_same_bits(result, minimize(fun, BOX, **settings))


def test_a_stateful_model_is_safe_in_processes_and_plain_workers_warn_once():
    class Model:
        def __call__(self, x):
            self.x = x
            time.sleep(0.001)
            return float(self.x @ self.x)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = minimize(Model(), BOX, executor="processes", workers=2, max_iter=5, **SMALL)
        minimize(squares, BOX, executor="threads", workers=2, max_iter=5, **SMALL)
        minimize(problems.sphere(2), workers=2, max_iter=5, **SMALL)
        assert caught == []
        minimize(Model(), BOX, workers=2, max_iter=5, **SMALL)
    assert result.fun == squares(result.x)
    assert [("executor='processes'" in str(w.message), w.filename) for w in caught] == [
        (True, __file__)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("after", [0, 3000], ids=["at once", "once islands have moved"])
def test_a_crash_is_skipped_or_named(after):
    start = minimize(squares, BOX, max_evals=after + 1, record=True, **SMALL).evaluations
    deadly = np.array([start[f"x{d}"][start["island"] == 0][-1] for d in range(3)])

    def fun(x):
        if (x == deadly).all():
            os.kill(os.getpid(), signal.SIGSEGV)
        return float(x @ x)

    settings = SMALL | {"executor": "processes", "workers": 2, "max_evals": after + 200}
    result = minimize(fun, BOX, on_error="skip", record=True, **settings)
    assert (result.success, result.nfev, result.nfailed) == (True, after + 200, 1)
    assert result.failures[0][0].tolist() == deadly.tolist()
    assert (result.evaluations["status"] == "crashed").sum() == 1
    with pytest.raises(EvaluationCrashError, match=r"ended its process \(signal 11\) at x = "):
        minimize(fun, BOX, **settings)


def test_one_of_sixteen_workers_is_lost_and_nothing_finished_is_repeated(tmp_path, caplog):
    def kill_one(state):
        if state.nit == 2:
            threading.Timer(0.05, os.kill, (Calls(log).pids[0], signal.SIGKILL)).start()

    log, settings = tmp_path / "calls", SMALL | {"max_iter": 8, "season_length": 2}
    caplog.set_level(logging.INFO, "islands")
    pool = {"executor": "processes", "workers": 16, "checkpoint": tmp_path / "kept"}
    result = minimize(logged(log, 0.2), BOX, callback=kill_one, **pool, **settings)
    assert_same_bits(result, minimize(logged(tmp_path / "calm", 0), BOX, **settings))
    assert sorted(Calls(log).finished) == sorted(Calls(tmp_path / "calm").finished)
    assert (result.losses, result.replayed) == (1, 1)
    assert all(words in caplog.text for words in ("Lost process", "Wrote the check", "Queueing"))
    assert not logging.getLogger("islands").handlers


def test_each_process_has_its_own_noise():
    def fun(x):
        time.sleep(0.05)
        return np.random.normal()

    result = minimize(fun, BOX, executor="processes", workers=4, max_evals=8, record=True, **SMALL)
    assert len(set(result.evaluations["fun"])) == 8


@pytest.mark.parametrize("pool", [{"eval_timeout": 5}, {"executor": "processes"}], ids=str)
def test_starting_is_no_part_of_max_time(pool):
    def factory():
        time.sleep(0.5)
        return lambda x: time.sleep(0.003) or float(x @ x)

    result = minimize(PerWorker(factory), BOX, max_time=0.3, **pool, **SMALL)
    assert result.nfev > 5
    assert result.startup_seconds > 0.5


def test_a_factory_that_ends_its_process_is_reported():
    with pytest.raises(SettingError, match=r"building the objective.*exit status 7"):
        minimize(PerWorker(os._exit, 7), BOX, executor="processes", **SMALL)


def test_a_thread_cannot_have_a_timeout():
    with pytest.raises(SettingError, match="executor='processes'"):
        minimize(squares, BOX, executor="threads", eval_timeout=1)


WITH_A_POOL = """
    import multiprocessing
    import islands

    def part(value):
        return value * value

    def fun(x, how):
        with multiprocessing.get_context(how).Pool(1) as pool:
            return sum(pool.map(part, x.tolist()))

    if __name__ == "__main__":
        for how, where in [
            ("fork", {"eval_timeout": 60}),
            ("spawn", {"executor": "processes"}),
            ("fork", {"executor": "ray"}),
            ("fork", {"output": "out"}),
        ]:
            result = islands.minimize(fun, [(1, 2)] * 2, (how,), method="pso", max_evals=2, **where)
            print(result.success and abs(result.fun - result.x @ result.x) < 1e-12)
"""


@pytest.mark.slow
def test_an_objective_may_map_its_scripts_function_over_a_pool(tmp_path):
    assert python(WITH_A_POOL, tmp_path).split()[-4:] == ["True"] * 4


WITH_CHILDREN = """
    import subprocess, sys, time
    import islands

    def fun(x):
        child = subprocess.Popen(["sleep", "300"], start_new_session=True)
        with open("pids", "a") as file:
            file.write(f"{child.pid}\\n")
        time.sleep(float(sys.argv[1]))
        return 0.0

    islands.minimize(fun, [(0, 1)], method="pso", executor="processes", workers=3, max_evals=3)
"""


@pytest.mark.slow
@pytest.mark.parametrize("end", ["by itself", "kill -9", "Ctrl-C twice"])
def test_no_child_is_left_behind(end, tmp_path):
    pids = tmp_path / "pids"
    seconds = "1" if end == "by itself" else "300"
    words = [sys.executable, "-c", textwrap.dedent(WITH_CHILDREN), seconds]
    with subprocess.Popen(words, cwd=tmp_path) as caller:
        wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 3, 120)
        family = psutil.Process(caller.pid).children(recursive=True)
        if end == "kill -9":
            caller.kill()
        for _ in range(2 * (end == "Ctrl-C twice")):
            caller.send_signal(signal.SIGINT)
            time.sleep(0.5)
        caller.wait(8)
    assert len(family) == 7
    wait_until(lambda: not alive(family), 5)


def test_a_multistart_gives_the_same_in_processes():
    settings = {"starts": 5, "seed": 0, "max_iter": 5, "method": "pso"}
    there, here = (
        multistart(lambda x: float(x @ x), BOX, executor=executor, **settings)
        for executor in ("processes", "local")
    )
    assert [run.fun for run in there.runs] == [run.fun for run in here.runs]
