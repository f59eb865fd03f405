import os
import threading
import time

import numpy as np
import pytest

from islands import Migration, SettingError, minimize, problems
from islands.methods import METHODS
from tests.support.results import BOX, assert_same_bits, squares

pytestmark = pytest.mark.usefixtures("shared_session")


@pytest.mark.parametrize("migration", [Migration("move"), Migration("replicate", "ring")], ids=str)
@pytest.mark.parametrize("workers", [1, 2, 3])
def test_one_two_or_k_actors_give_the_bits_of_one_process(workers, migration):
    problem = problems.rastrigin(7, shift=0.4)
    settings = {"n_islands": 3, "island_size": 13, "season_length": 5, "migration": migration}
    settings |= {"max_evals": 2001, "seed": 0}
    on_ray = minimize(problem, executor="ray", workers=workers, **settings)
    assert on_ray.workers == workers
    assert_same_bits(on_ray, minimize(problem, **settings))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_bits_with_a_batched_closure(method):
    matrix = np.random.default_rng(0).normal(size=(3, 40))

    def fun(x):
        return np.cos(x @ matrix).sum(axis=1)

    settings = {"batch": True, "method": method, "max_iter": 30, "season_length": 7, "seed": 1}
    on_ray = minimize(fun, BOX, executor="ray", workers=2, **settings)
    assert_same_bits(on_ray, minimize(fun, BOX, **settings))


def test_islands_run_in_their_own_actors_and_the_callback_runs_here():
    here = []
    result = minimize(
        lambda x: float(os.getpid()),
        BOX,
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

    result = minimize(slow, BOX, executor="ray", workers=2, max_time=0.6)
    assert result.stop == "max_time"
    assert 0 < result.nfev < 200


def test_an_objective_that_cannot_travel_is_refused_with_the_cause():
    with pytest.raises(SettingError, match="lock"):
        minimize(lambda x, lock: 0.0, BOX, args=(threading.Lock(),), executor="ray")


def test_the_users_own_exception_comes_back_with_its_traceback():
    class AwkwardError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")
            self.code = code

    def failing_model(x):
        raise AwkwardError(7, "diverged")

    with pytest.raises(AwkwardError, match="7: diverged") as caught:
        minimize(failing_model, BOX, executor="ray", workers=2)
    assert caught.value.code == 7
    assert "x = [" in caught.value.__notes__[0]
    assert "in failing_model" in str(caught.value.__cause__)
    assert minimize(squares, BOX, executor="ray", workers=2, max_iter=1).success
