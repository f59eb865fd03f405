import os
import threading
import time

import numba
import numpy as np
import psutil
import pytest
from scipy.optimize import NonlinearConstraint

from experiments.local_cluster import actors
from islands import (
    Choice,
    Integer,
    Migration,
    PerWorker,
    Real,
    SettingError,
    minimize,
    multistart,
    problems,
)
from tests.support.methods import QUICK_METHODS
from tests.support.results import BOX, assert_same_bits, squares

pytestmark = pytest.mark.usefixtures("shared_session")


@pytest.mark.parametrize("migration", [Migration("move"), Migration("replicate", "ring")], ids=str)
@pytest.mark.parametrize("workers", [1, 2, 3])
def test_one_two_or_k_actors_give_the_bits_of_one_process(workers, migration):
    problem = problems.rastrigin(7, shift=0.4)
    settings = {
        "method": "pso",
        "n_islands": 3,
        "island_size": 13,
        "season_length": 5,
        "migration": migration,
    }
    settings |= {"max_evals": 2001, "seed": 0}
    on_ray = minimize(problem, executor="ray", workers=workers, **settings)
    assert on_ray.workers == workers
    assert_same_bits(on_ray, minimize(problem, **settings))


@pytest.mark.parametrize("method", QUICK_METHODS)
def test_every_method_gives_the_same_bits_with_a_batched_closure(method):
    matrix = np.random.default_rng(0).normal(size=(3, 40))

    def fun(x):
        return np.cos(x @ matrix).sum(axis=1)

    settings = {"batch": True, "method": method, "max_iter": 30, "season_length": 7, "seed": 1}
    on_ray = minimize(fun, BOX, executor="ray", workers=2, **settings)
    assert_same_bits(on_ray, minimize(fun, BOX, **settings))


@pytest.mark.parametrize("method", QUICK_METHODS)
@pytest.mark.slow
def test_names_constraints_and_a_maximum_give_the_local_result_on_ray_and_threads(method):
    def simulate(p):
        """Its best rate is not on a wall, where islands would race for the same points' rows."""
        gain = p["layers"] + (p["solver"] == "cg") - (np.log10(p["rate"]) + 3) ** 2
        return gain, [p["layers"] - 5, 1e-5 - p["rate"]]

    space = {"rate": Real(1e-6, 1, log=True), "layers": Integer(1, 8)}
    space["solver"] = Choice(["lu", "cg", None])
    settings = {"method": method, "n_constraints": 2, "maximize": True, "record": True}
    settings |= {"max_evals": 300, "season_length": 2, "seed": 1}
    here = minimize(simulate, space, **settings)
    assert (here.fun, here.maxcv) == (simulate(here.x)[0], 0)
    for executor in ("ray", "threads"):
        there = minimize(simulate, space, executor=executor, workers=2, **settings)
        assert (there.x, there.fun, there.nfev) == (here.x, here.fun, here.nfev)
        assert there.history.tobytes() == here.history.tobytes()
        for column in here.evaluations.keys() - {"seconds"}:
            np.testing.assert_array_equal(there.evaluations[column], here.evaluations[column])


def test_islands_run_in_their_own_actors_and_the_callback_runs_here():
    here = []
    result = minimize(
        lambda x: float(os.getpid()),
        BOX,
        method="pso",
        executor="ray",
        workers=2,
        migration="none",
        season_length=5,
        callback=lambda state: here.append(os.getpid()) or state.nit == 10,
    )
    assert (here, result.nit) == ([os.getpid()] * 2, 10)
    assert len(set(result.population_energies) - {os.getpid()}) == 2


def test_max_time_ends_a_long_season():
    def slow(x):
        time.sleep(0.02)
        return squares(x)

    result = minimize(slow, BOX, method="pso", executor="ray", workers=2, max_time=0.6)
    assert result.stop == "max_time"
    assert 0 < result.nfev < 200


def test_an_objective_that_cannot_travel_is_refused_with_the_cause():
    with pytest.raises(SettingError, match="lock"):
        minimize(lambda x, lock: 0.0, BOX, method="pso", args=(threading.Lock(),), executor="ray")


def test_the_users_own_exception_comes_back_with_its_traceback():
    class AwkwardError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")
            self.code = code

    def failing_model(x):
        raise AwkwardError(7, "diverged")

    with pytest.raises(AwkwardError, match="7: diverged") as caught:
        minimize(failing_model, BOX, method="pso", executor="ray", workers=2)
    assert caught.value.code == 7
    assert "x = [" in caught.value.__notes__[0]
    assert "in failing_model" in str(caught.value.__cause__)
    assert minimize(squares, BOX, method="pso", executor="ray", workers=2, max_iter=1).success


def test_constraints_integers_failures_and_timeouts_give_the_same_bits():
    def fun(x):
        return 1 / int(x[2] < 3) * float(x @ x)

    circle = NonlinearConstraint(lambda x: x[1] ** 2 + x[2] ** 2, 10, 10)
    settings = {
        "integrality": [1, 0, 0],
        "constraints": circle,
        "on_error": "skip",
        "x0": [0, 3, 1],
    }
    settings |= {"max_evals": 500, "season_length": 2, "seed": 0}
    here = minimize(fun, BOX, **settings)
    there = minimize(fun, BOX, executor="ray", workers=2, eval_timeout=30, **settings)
    assert_same_bits(here, there)
    assert here.nfailed == there.nfailed > 0


def test_large_args_are_sent_once_to_each_worker_and_a_factory_builds_there():
    class Counted:
        def __init__(self):
            self.data = np.ones(6_000_000)

        def __setstate__(self, state):
            vars(self).update(state)
            os.environ["UNPICKLED"] = str(int(os.environ.get("UNPICKLED", 0)) + 1)

    def factory(counted):
        return lambda x, lock=threading.Lock(): -float(os.environ["UNPICKLED"]) * counted.data[0]  # noqa: B008

    result = minimize(
        PerWorker(factory, Counted()),
        BOX,
        method="pso",
        executor="ray",
        workers=2,
        max_iter=9,
        season_length=1,
    )
    assert result.fun == -1


@pytest.mark.slow
def test_suites_and_numba_functions_give_the_same_bits():
    settings = {"method": "pso", "max_iter": 9, "seed": 0, "workers": 2}
    for problem in (problems.cec2014(29, 10), problems.bbob(7, 3)):
        assert_same_bits(
            minimize(problem, executor="ray", **settings), minimize(problem, **settings)
        )
    fun = numba.njit(lambda x: (x * x).sum())
    assert_same_bits(minimize(fun, BOX, executor="ray", **settings), minimize(fun, BOX, **settings))


@pytest.mark.slow
def test_memory_stays_flat_over_many_calls():
    def resident():
        return sum(
            p.memory_info().rss
            for p in [psutil.Process(), *actors("Island"), *actors("Coordinator")]
        )

    def calls(count):
        for _ in range(count):
            minimize(
                problems.sphere(300),
                method="pso",
                executor="ray",
                workers=2,
                island_size=64,
                max_iter=2,
            )  # 2 MB each

    # Allocators grow in steps until they have enough; a leak would show in every stretch.
    sizes = [calls(20) or resident() for _ in range(4)]
    assert np.diff(sizes).min() < 10 * 2**20


@pytest.mark.slow
def test_a_multistart_gives_the_same_on_ray():
    settings = {"starts": 5, "seed": 0, "max_iter": 5}
    there, here = (
        multistart(lambda x: float(x @ x), BOX, executor=e, **settings) for e in ("ray", "local")
    )
    assert [run.fun for run in there.runs] == [run.fun for run in here.runs]
