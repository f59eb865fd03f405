"""Shards that migrate through shared memory give the bits of those that the loop leads."""

import os
import pickle
import signal
import threading
import time

import numba
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import islands
from islands.api import results
from islands.api.front import settings_for
from islands.archipelago.loop import Archipelago
from islands.evaluation.known import KnownRecords
from islands.evaluation.records import RecordSink
from islands.runtime.scheduling import adaptive, meetings, pool
from islands.runtime.scheduling.replay import ShardLog
from islands.runtime.transport import shared_memory
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.transport.rpc import CallThread
from islands.runtime.worker.state import WorkerState
from tests.archipelago.test_onward import LIMITS, MIGRATIONS, SHAPE
from tests.support.results import assert_same_bits

pytestmark = pytest.mark.skipif(not shared_memory.IS_AVAILABLE, reason="needs Linux")
SPHERE = islands.problems.sphere(4, shift=1.3)


@numba.njit
def terraces(x):
    """Many points tie, so it shows which of them was seen first."""
    return np.floor(x[0] * x[0] + x[1] * x[1])


def season_by_season(problem=SPHERE, **chosen):
    return islands.minimize(problem, callback=lambda state: False, **chosen)


@pytest.fixture
def seasons_met(monkeypatch):
    """Has an item for each season that a shard began by itself."""
    noted, note_begun = [], ShardLog.note_begun
    monkeypatch.setattr(ShardLog, "note_begun", lambda *given: noted.append(note_begun(*given)))
    return noted


@pytest.mark.parametrize("migration", MIGRATIONS, ids=str)
def test_any_migration_and_stopping_rule_give_the_same_bits(migration, seasons_met):
    for workers, limit in enumerate(LIMITS, 1):
        chosen = {**SHAPE, **limit, "migration": migration}
        seasons_met.clear()
        result = islands.minimize(SPHERE, executor="threads", workers=workers, **chosen)
        assert_same_bits(result, season_by_season(**chosen))
        assert seasons_met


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
    executor = adaptive.AdaptiveExecutor(
        objective, setup, faulty, RecordSink(), KnownRecords(), False
    )
    loop, ticks = Archipelago(setup, executor), 0
    while not (progress := loop.run(tick, snapshot=ticks in snapshots)).stop:
        ticks += 1
    for thread in faulty.threads:
        thread.close()
    return results.build(progress, setup, objective)


def test_losses_delays_and_snapshots_at_any_moment_change_nothing(seasons_met, monkeypatch):
    monkeypatch.setattr(pool, "CHECK_SECONDS", 0.001)
    monkeypatch.setattr(meetings, "_MEMORY_BYTES", 2**14)  # about ten seasons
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
    assert len(seasons_met) > 1000


@pytest.mark.parametrize("fatal", range(5, 13))
def test_the_first_of_equal_points_survives_a_loss_in_a_meeting(fatal):
    chosen = {**SHAPE, "max_iter": 300, "bounds": [(-5, 50)] * 4, "migration": "move"}
    result = run_with_faults(terraces, {fatal: "dies after"}, (), 2, chosen)
    assert_same_bits(result, season_by_season(terraces, **chosen))


def test_a_shard_that_is_being_replayed_is_not_sent_to_a_meeting(monkeypatch, seasons_met):
    monkeypatch.setattr(pool, "CHECK_SECONDS", 0.001)
    monkeypatch.setattr(meetings, "_MEMORY_BYTES", 2**14)
    chosen = {**SHAPE, "max_iter": 300}
    checked = settings_for(SPHERE, **chosen)
    faulty = FaultyPool(checked.objective, 2, {})
    refresh, answer = faulty.refresh, Faulty.answer

    def lose_the_idle_worker():
        if len(seasons_met) > 40 and faulty.is_waiting and not faulty.incidents.losses:
            faulty.dismiss(faulty.workers[0])
        refresh()

    def answer_slowly(worker, fault, method, args):
        """The second worker ends an order while the first one's successor is part way."""
        has_order = method is WorkerState.work and pickle.loads(args)[2] is not None
        if has_order and worker is faulty.workers[1] and not faulty.incidents.losses:
            time.sleep(0.01)
            faulty.is_waiting = True
            time.sleep(0.02)
            faulty.is_waiting = False
        time.sleep(0.003 * has_order)
        return answer(worker, fault, method, args)

    faulty.refresh, faulty.is_waiting = lose_the_idle_worker, False
    monkeypatch.setattr(Faulty, "answer", answer_slowly)
    result = run_on(faulty, checked, (), tick=10.0)
    assert result.losses == 1
    assert_same_bits(result, season_by_season(**chosen))


def test_processes_that_are_frozen_or_killed_between_meetings_change_nothing(seasons_met):
    problem = islands.problems.rastrigin(30, shift=1.3)
    chosen = {**SHAPE, "island_size": 64, "season_length": 10, "max_iter": 40_000}

    def disturb():
        deadline = time.monotonic() + 60
        while not seasons_met and time.monotonic() < deadline:
            time.sleep(0.01)
        children = psutil.Process().children(recursive=True)
        victim = next(
            c for c in children if any("memfd:islands" in m.path for m in c.memory_maps())
        )
        os.kill(victim.pid, signal.SIGSTOP)
        time.sleep(0.5)
        os.kill(victim.pid, signal.SIGCONT)
        time.sleep(0.05)
        victim.kill()

    disturber = threading.Thread(target=disturb)
    disturber.start()
    result = islands.minimize(problem, executor="processes", workers=2, **chosen)
    disturber.join()
    assert result.losses == 1
    assert_same_bits(result, islands.minimize(problem, **chosen))


def test_a_worker_that_cannot_reach_the_memory_is_led_by_the_loop(monkeypatch, seasons_met):
    tries = []

    def unreachable(address):
        tries.append(address)
        raise FileNotFoundError(address.name)

    monkeypatch.setattr(shared_memory.Address, "open", unreachable)
    chosen = {**SHAPE, "max_iter": 90}
    result = islands.minimize(SPHERE, executor="threads", workers=2, **chosen)
    assert_same_bits(result, season_by_season(**chosen))
    assert (len(tries), seasons_met) == (2, [])


def test_an_address_that_has_come_to_name_another_file_is_refused(tmp_path):
    memory = shared_memory.SharedMemory(4096)
    memory.address.open()[:2] = b"ok"
    assert memory.buffer[:2] == b"ok"
    with (tmp_path / "other").open("wb") as other, pytest.raises(FileNotFoundError):
        memory.address._replace(path=f"/proc/self/fd/{other.fileno()}").open()


def test_an_error_in_a_compiled_objective_reaches_the_caller(seasons_met):
    @numba.njit
    def brittle(x):
        if abs(x[0] - 1) < 1e-9:
            raise ValueError("too close")
        return (x[0] - 1) ** 2 + x[1] ** 2

    chosen = {**SHAPE, "max_iter": 5000, "executor": "threads", "workers": 2}
    with pytest.raises(ValueError, match="too close"):
        islands.minimize(brittle, [(-5, 4)] * 2, **chosen)
    assert seasons_met


def test_max_time_and_the_workers_time_are_kept(seasons_met):
    result = islands.minimize(SPHERE, executor="threads", workers=2, max_time=0.5, **SHAPE)
    assert (result.stop, len(seasons_met) > 0) == ("max_time", True)
    assert 0 < result.compute_seconds <= result.seconds
    assert np.array_equal(result.x, islands.minimize(SPHERE, max_iter=result.nit, **SHAPE).x)
