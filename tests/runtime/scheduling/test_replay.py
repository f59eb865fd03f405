"""Whatever happens to the workers, shards give the bits of a run on one thread."""

import pickle
import time

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import islands
from islands.api import results
from islands.api.front import settings_for
from islands.archipelago.loop import Archipelago
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.runtime.scheduling import adaptive, pool
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.transport.rpc import CallThread
from islands.runtime.worker.state import WorkerState
from tests.archipelago.test_onward import LIMITS, MIGRATIONS, SHAPE
from tests.support.results import assert_same_bits

SPHERE = islands.problems.sphere(4, shift=1.3)


@numba.njit
def terraces(x):
    """Many points tie, so it shows which of them was seen first."""
    return np.floor(x[0] * x[0] + x[1] * x[1])


def season_by_season(problem=SPHERE, **chosen):
    return islands.minimize(problem, callback=lambda state: False, **chosen)


@pytest.mark.parametrize("migration", MIGRATIONS, ids=str)
def test_any_migration_and_stopping_rule_give_the_same_bits(migration):
    for workers, limit in enumerate(LIMITS, 1):
        chosen = {**SHAPE, **limit, "migration": migration}
        result = islands.minimize(SPHERE, executor="threads", workers=workers, **chosen)
        assert_same_bits(result, season_by_season(**chosen))


class Faulty(pool.Worker):
    """A thread, whose n-th call goes wrong in the way that ``faults[n]`` names."""

    def __init__(self, workers):
        super().__init__("a faulty worker", False)
        self.pool, self.state = workers, WorkerState(workers.objective, is_warm=True)
        self.thread = CallThread()
        workers.threads.append(self.thread)

    def submit(self, method, *args):
        self.pool.calls += 1
        fault = self.pool.faults.get(self.pool.calls)
        return self.thread.submit(self.answer, fault, method, pickle.dumps(args))

    def answer(self, fault, method, args):
        if fault == "dies before" or self.lost:
            raise ConnectionLostError
        time.sleep(0.01 * (fault == "starts late"))
        value = method(self.state, *pickle.loads(args))
        time.sleep(0.06 * (fault == "answers late"))
        if fault == "dies after":
            raise ConnectionLostError
        return pickle.loads(pickle.dumps(value))


class FaultyPool(pool.Pool):
    elastic = islands.Elastic(max_retries=12)

    def __init__(self, objective, count, faults):
        self.objective, self.faults, self.calls, self.threads = objective, {**faults}, 0, []
        super().__init__([Faulty(self) for _ in range(count)])

    def refresh(self):
        if self.faults.get(self.calls) == "another dies":  # whether it is idle or not
            del self.faults[self.calls]
            self.dismiss(self.workers[self.calls % len(self.workers) - 1])
        self._update([Faulty(self) if worker.lost else worker for worker in self.workers])


def run_with_faults(problem, faults, snapshots, workers, chosen):
    checked = settings_for(problem, **chosen)
    return run_on(FaultyPool(checked.objective, workers, faults), checked, snapshots, tick=0.003)


def run_on(faulty, checked, snapshots, tick):
    objective, setup = checked.objective, checked.setup
    executor = adaptive.AdaptiveExecutor(objective, setup, faulty, Sink(), Known(), False)
    loop, ticks = Archipelago(setup, executor), 0
    while not (progress := loop.run(tick, snapshot=ticks in snapshots)).stop:
        ticks += 1
    for thread in faulty.threads:
        thread.close()
    return results.build(progress, setup, objective)


@pytest.mark.slow
def test_losses_delays_and_snapshots_at_any_moment_change_nothing(monkeypatch):
    monkeypatch.setattr(pool, "CHECK_SECONDS", 0.001)
    kinds = st.sampled_from(
        ["dies before", "dies after", "starts late", "answers late", "another dies"]
    )

    @settings(max_examples=80)
    @given(
        st.dictionaries(st.integers(1, 50), kinds, max_size=5),
        st.sets(st.integers(0, 30), max_size=8),
        st.integers(1, 3),
        st.sampled_from(MIGRATIONS),
        st.sampled_from(LIMITS),
        st.sampled_from([SPHERE, terraces]),
    )
    def check(faults, snapshots, workers, migration, limit, problem):
        chosen = {**SHAPE, **limit, "migration": migration, "bounds": [(-5, 50)] * 4}
        expected = season_by_season(problem, **chosen)
        assert_same_bits(run_with_faults(problem, faults, snapshots, workers, chosen), expected)

    check()


@pytest.mark.parametrize("fatal", range(5, 13))
def test_the_first_of_equal_points_survives_a_loss(fatal):
    chosen = {**SHAPE, "max_iter": 300, "bounds": [(-5, 50)] * 4, "migration": "move"}
    result = run_with_faults(terraces, {fatal: "dies after"}, (), 2, chosen)
    assert_same_bits(result, season_by_season(terraces, **chosen))


def test_an_error_in_a_compiled_objective_reaches_the_caller():
    @numba.njit
    def brittle(x):
        if abs(x[0] - 1) < 1e-9:
            raise ValueError("too close")
        return (x[0] - 1) ** 2 + x[1] ** 2

    chosen = {**SHAPE, "max_iter": 5000, "executor": "threads", "workers": 2}
    with pytest.raises(ValueError, match="too close"):
        islands.minimize(brittle, [(-5, 4)] * 2, **chosen)


def test_max_time_and_the_workers_time_are_kept():
    result = islands.minimize(SPHERE, executor="threads", workers=2, max_time=0.5, **SHAPE)
    assert result.stop == "max_time"
    assert 0 < result.compute_seconds <= result.seconds
    assert np.array_equal(result.x, islands.minimize(SPHERE, max_iter=result.nit, **SHAPE).x)
