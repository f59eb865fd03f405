import os
import subprocess
import sys
import threading

import numba
import numpy as np
import psutil
import pytest

from islands import PerWorker, SettingError, minimize
from islands.evaluation.function import Function
from tests.support.processes import wait_until
from tests.support.results import BOX, assert_same_bits, squares

SMALL = {"n_islands": 2, "island_size": 8, "max_iter": 3, "seed": 0, "method": "pso"}


@pytest.mark.parametrize("batch", [False, True])
def test_skipped_points_rank_last_and_are_counted_and_listed(batch):
    def fun(x):
        if (x[..., 0] > 3).any():
            raise OSError("no\nlicence")
        return (x**2).sum(axis=-1)

    result = minimize(fun, BOX, method="pso", batch=batch, on_error="skip", max_evals=9000, seed=0)
    assert result.success
    assert result.fun < 1e-3
    assert result.nfailed == result.nonfinite == len(result.failures) > 0
    assert all(point[0] > 3 and why == "OSError: no licence" for point, why in result.failures)


def test_a_typo_never_ends_as_a_success():
    result = minimize(lambda x: x.summ(), BOX, method="pso", on_error="skip", max_evals=3000)
    assert (result.success, result.stop, result.nfailed) == (False, "bug", 4 * result.island_size)
    assert len(minimize(lambda x: 1 // 0, BOX, on_error="skip", max_evals=3000).failures) <= 1000
    assert "summ" in result.message
    with pytest.raises(ValueError, match="one real number"):
        minimize(lambda x: None, BOX, method="pso", on_error="skip")


def test_a_timeout_ends_the_evaluation_and_its_children(tmp_path):
    def fun(x):
        if x[0] == 4.5:
            child = subprocess.Popen(
                [sys.executable, "-c", "import time; time.sleep(99)"], start_new_session=True
            )
            (tmp_path / "pid").write_text(str(child.pid))
            child.wait()
        return float(x @ x)

    def child_is_gone():
        pid = int((tmp_path / "pid").read_text())
        return not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE

    settings = SMALL | {"x0": [4.5, 0, 0], "eval_timeout": 1}
    result = minimize(fun, BOX, on_error="skip", **settings)
    assert [(x.tolist(), why) for x, why in result.failures] == [
        ([4.5, 0, 0], "TimeoutError: the objective took more than 1 s")
    ]
    wait_until(child_is_gone, 5)
    with pytest.raises(TimeoutError, match=r"x = \[4.5"):
        minimize(fun, BOX, **settings)
    wait_until(child_is_gone, 5)


def test_a_timeout_that_never_strikes_changes_nothing_and_errors_still_come_through():
    def fun(x):
        return float(x @ x)

    assert_same_bits(minimize(fun, BOX, eval_timeout=60, **SMALL), minimize(fun, BOX, **SMALL))
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, method="pso", eval_timeout=60)


class Connected:
    """It holds a lock, so it cannot be pickled."""

    def __init__(self, log=None):
        self.lock, self.log = threading.Lock(), log
        self.note("open")

    def note(self, what):
        if self.log:
            with self.log.open("a") as file:
                file.write(f"{what}\n")

    def __call__(self, x):
        with self.lock:
            return squares(x)

    def close(self):
        self.note("close")


@pytest.mark.parametrize(
    "elsewhere", [{"executor": "ray"}, {"executor": "processes"}, {"eval_timeout": 1}], ids=str
)
def test_what_cannot_be_pickled_runs_here_and_is_named_elsewhere(elsewhere):
    assert minimize(Connected(), BOX, **SMALL).success
    with pytest.raises(SettingError, match=r"'lock' in fun cannot be pickled.*PerWorker"):
        minimize(Connected(), BOX, **elsewhere)


@pytest.mark.parametrize(
    ("settings", "workers"),
    [
        ({}, 1),
        ({"workers": 2}, 2),
        ({"eval_timeout": 9}, 1),
        ({"executor": "processes", "workers": 3}, 3),
    ],
)
def test_a_factory_is_called_once_on_each_worker_and_closed(tmp_path, settings, workers):
    result = minimize(PerWorker(Connected, tmp_path / "log"), BOX, **SMALL, **settings)
    assert_same_bits(result, minimize(squares, BOX, **SMALL))
    assert (
        sorted((tmp_path / "log").read_text().split()) == ["close"] * workers + ["open"] * workers
    )


def test_a_factory_that_fails_is_never_skipped():
    with pytest.raises(FileNotFoundError):
        minimize(PerWorker(os.stat, "/nowhere"), BOX, method="pso", on_error="skip")


@numba.njit
def jitted(x, centre, floor):
    if x[0] > floor:
        raise ValueError("too far")
    x -= centre
    return np.sum(x * x)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_numba_function_runs_inside_the_season_and_gives_the_same_bits(monkeypatch, dtype):
    args, settings = (
        (np.array([1.0, 2, 3]), 99),
        SMALL | {"max_evals": 333, "max_iter": None, "dtype": dtype},
    )
    from_python = minimize(lambda x: jitted(x, *args), BOX, **settings)
    assert_same_bits(minimize(jitted, BOX, args, workers=2, **settings), from_python)
    monkeypatch.setattr(Function, "call", lambda *_: pytest.fail("called from Python"))
    assert_same_bits(minimize(jitted, BOX, args, **settings), from_python)


def test_a_numba_functions_exception_comes_through_with_its_point():
    with pytest.raises(ValueError, match="too far") as caught:
        minimize(jitted, BOX, (np.zeros(3), 4), x0=[4.25, 0, 0], **SMALL)
    assert "4.25" in caught.value.__notes__[0]
    assert minimize(
        jitted, BOX, (np.zeros(3), 4), on_error="skip", x0=[4.25, 0, 0], **SMALL
    ).nfailed
    with pytest.raises(ValueError, match="one real number"):
        minimize(numba.njit(lambda x: x * 2), BOX, **SMALL)


@pytest.mark.slow
def test_compiling_does_not_count_against_the_timeout():
    fun = numba.njit(lambda x: np.sort(x)[1] ** 2)  # sorting takes a second or more to compile
    assert minimize(fun, BOX, eval_timeout=0.5, **SMALL).nfailed == 0


def test_a_batch_gives_no_point_more_than_the_timeout():
    def fun(points):
        threading.Event().wait(2.0 * (points[:, 0] == 4.5).any())
        return (points**2).sum(axis=1)

    result = minimize(
        fun, BOX, batch=True, x0=[4.5, 0, 0], eval_timeout=0.5, on_error="skip", **SMALL
    )
    assert [point.tolist() for point, _ in result.failures] == [[4.5, 0, 0]]


def test_any_method_runs_a_numba_function_compiled_and_survives_its_errors():
    def fun(x):
        if x[0] > 3:
            raise ValueError("too far")
        return x[0] ** 2 + x[1] * x[2]

    settings = SMALL | {"method": "cmaes", "on_error": "skip", "x0": [4, 0, 0], "max_iter": 20}
    result = minimize(numba.njit(fun), BOX, **settings)
    assert result.nfailed > 0
    assert_same_bits(result, minimize(fun, BOX, **settings))
