"""Recovery at every moment, on workers that fail on cue. ``test_elastic`` does it on Ray."""

import dataclasses
import pickle
import random
import time
from concurrent.futures import Future

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from islands import HMEC, PSO, Elastic, Migration, minimize
from islands.api import results
from islands.api.front import settings_for
from islands.archipelago.loop import Archipelago
from islands.archipelago.messages import Order, Report
from islands.archipelago.state import Snapshot
from islands.evaluation.known import Known
from islands.evaluation.sink import Sink
from islands.runtime.scheduling import adaptive, dispatch, pool, replay
from islands.runtime.scheduling.assignment import share_out
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.worker.state import WorkerState
from tests.support.methods import QUICK_AUTO, QUICK_METHODS
from tests.support.results import BOX, Recorder, assert_same_bits, squares


class Mortal(pool.Worker):
    """Answers through pickle, unless the pool says that this call is its last.

    The answer to an evaluation is held back until the pool releases it.
    """

    def __init__(self, workers):
        super().__init__("a mortal", False)
        self.pool, self.state = workers, WorkerState(workers.objective, is_warm=True)

    def submit(self, method, *args):
        answer = Future()
        self.pool.calls += 1
        if self.lost or self.pool.is_fatal(self.pool.calls, method):
            answer.set_exception(ConnectionLostError())
            self.lost = pool.LossCause.ENDED
        elif method is WorkerState.evaluate:
            self.pool.held.append((answer, method(self.state, args[0])))  # with no isolation
        else:
            value = method(self.state, *pickle.loads(pickle.dumps(args)))
            answer.set_result(pickle.loads(pickle.dumps(value)))
        return answer


class Replenished(pool.Pool):
    elastic = Elastic(max_retries=12)

    def __init__(self, objective, count, is_fatal):
        self.objective, self.is_fatal, self.calls = objective, is_fatal, 0
        self.held, self.rng = [], random.Random(count)
        super().__init__([Mortal(self) for _ in range(count)])

    def refresh(self):
        self._update([Mortal(self) if worker.lost else worker for worker in self.workers])
        if self.held:  # evaluations finish in any order
            answer, value = self.held.pop(self.rng.randrange(len(self.held)))
            answer.set_result(value)


WAYS = {
    "in place": lambda tick: 0.0,
    "queued": lambda tick: 2.0,
    "by turns": lambda tick: 2.0 * (tick // 9 % 2),
}


def run_with_faults(fun, limits, is_fatal, snapshots=(), workers=2, way="in place", **chosen):
    checked = settings_for(fun, BOX, seed=1, **limits, **chosen)
    objective, setup = checked.objective, checked.setup
    mortals = Replenished(objective, workers, is_fatal)
    executor = adaptive.AdaptiveExecutor(
        objective, setup, mortals, Sink(), Known(), way != "in place"
    )
    executor._costliness = lambda: WAYS[way](ticks)
    ticks = 0
    loop = Archipelago(setup, executor)
    while not (progress := loop.run(0.0, snapshot=ticks in snapshots)).stop:
        ticks += 1
    return results.build(progress, setup, objective), progress


@pytest.fixture(autouse=True)
def short_slices(monkeypatch):
    monkeypatch.setattr(replay, "SLICE_SECONDS", 1e-9)  # one evaluation each
    monkeypatch.setattr(pool, "CHECK_SECONDS", 0.0)
    monkeypatch.setattr(dispatch, "CHECK_SECONDS", 0.0)
    monkeypatch.setattr(adaptive, "_QUICK_SECONDS", np.inf)


FAULTS = st.sets(st.integers(1, 400), max_size=8)
SHAPE = {"n_islands": 3, "island_size": 6, "season_length": 2}


def plateaus(x):
    return np.floor(squares(x) / 4)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    FAULTS,
    st.sets(st.integers(0, 150), max_size=6),
    st.sampled_from(["move", "replicate", "proxy"]),
    st.sampled_from(list(QUICK_METHODS)),
    st.sampled_from(
        [{"max_evals": 211}, {"max_iter": 9, "stall": 4}, {"max_iter": 12, "target": 0}]
    ),
    st.sampled_from(list(WAYS)),
    st.integers(1, 7),
    st.sampled_from([(), LinearConstraint([1, 1, 0], -2)]),
)
def test_losses_snapshots_and_the_order_of_completion_change_nothing(
    faults, snapshots, migration, method, limits, way, workers, constraints
):
    chosen = SHAPE | {
        "migration": migration,
        "method": {"hmec": HMEC(steps=1), "auto": QUICK_AUTO}.get(method, method),
        "constraints": constraints,
    }
    fun = Recorder(plateaus)
    result, _ = run_with_faults(
        fun, limits, lambda n, _: n in faults, snapshots, workers, way, **chosen
    )
    assert_same_bits(result, minimize(plateaus, BOX, seed=1, **chosen, **limits))
    assert result.nfev <= len(fun.values) <= result.nfev + result.replayed


def test_a_second_loss_is_counted_while_a_kept_evaluation_waits_for_earlier_ones():
    def slow_once(x):
        time.sleep(0.02 * (len(fun.values) == 3))
        return plateaus(x)

    fun, chosen = Recorder(slow_once), SHAPE | {"migration": "move", "method": QUICK_AUTO}
    limits, losses = {"max_evals": 60}, (42, 47)
    result, _ = run_with_faults(fun, limits, lambda n, _: n in losses, losses, 1, **chosen)
    assert len(fun.values) == result.nfev + result.replayed > 60


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 1, 0], -2)])
def test_the_models_of_auto_survive_losses_too(way, constraints):
    limits, chosen = {"max_evals": 60}, {"constraints": constraints, "migration": "proxy"}
    result, _ = run_with_faults(plateaus, limits, lambda n, _: n in (7, 31), {9}, 3, way, **chosen)
    assert_same_bits(result, minimize(plateaus, BOX, seed=1, **chosen, **limits))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fatal", [15, 30, 41])
def test_no_slow_evaluation_is_made_twice(way, fatal):
    fun = Recorder(lambda x: time.sleep(0.011 * (x[0] > 2)) or squares(x))
    chosen = SHAPE | {"migration": "move", "method": "pso"}
    result, _ = run_with_faults(fun, {"max_evals": 70}, lambda n, _: n == fatal, way=way, **chosen)
    slow = [tuple(x) for x in fun.points if x[0] > 2]
    assert result.losses == 1
    assert len(set(slow)) == len(slow) > 0


def test_replayed_work_is_reported_apart():
    fun, chosen = Recorder(squares), SHAPE | {"migration": "move", "method": "pso"}
    result, _ = run_with_faults(fun, {"max_evals": 200}, lambda n, _: n == 90, **chosen)
    assert (result.nfev, result.losses) == (200, 1)
    assert result.replayed == len(fun.values) - 200 > 0


@pytest.mark.parametrize("way", ["in place", "queued"])
def test_retries_are_bounded_and_the_best_point_is_kept(way):
    chosen = SHAPE | {"migration": "move", "method": "pso"}
    deadly = WorkerState.work, WorkerState.evaluate
    result, _ = run_with_faults(
        squares, {}, lambda n, call: n > 50 and call in deadly, way=way, **chosen
    )
    assert (result.stop, result.success) == ("retries", False)
    assert result.fun == squares(result.x)
    assert result.losses < 40


@pytest.mark.slow
@given(
    FAULTS,
    st.sets(st.integers(0, 150), max_size=4),
    st.sampled_from(["ring", "random", "full"]),
    st.sampled_from(list(WAYS)),
)
def test_an_asynchronous_move_loses_and_doubles_no_particle(faults, snapshots, topology, way):
    still = PSO(inertia=0, cognitive=0, social=0)  # so each particle is known by its position
    chosen = SHAPE | {"method": still, "migration": Migration("move", topology, asynchronous=True)}
    chosen["n_islands"] = 5
    result, progress = run_with_faults(
        squares, {"max_iter": 14}, lambda n, _: n in faults, snapshots, 3, way, **chosen
    )
    start = minimize(squares, BOX, seed=1, max_iter=0, **chosen).population
    everyone = np.concatenate([result.population, progress.snapshot.loop.buffers[:, 2:5]])
    assert len(everyone) == len(start) + 5
    assert [(everyone == point).all(axis=1).sum() for point in start] == [1] * len(start)
    assert (result.population != start).any()
    assert result.nfev == 15 * 30


def test_the_ring_closes_over_an_island_that_is_being_recovered():
    from islands.archipelago.asynchronous_migration import AsynchronousMigration

    chosen = SHAPE | {
        "n_islands": 4,
        "method": "pso",
        "migration": Migration("proxy", asynchronous=True),
    }
    setup = settings_for(squares, BOX, **chosen).setup
    schedule = AsynchronousMigration(setup, Snapshot.at_start(4, 3).loop, np.arange(4))
    report = Report(np.zeros((4, 2), int), np.zeros((4, 2, 11)), None, np.empty(0), True, 0.0)
    goals = schedule.next_order(report).goals
    absent = np.array([False, True, False, False])
    report = dataclasses.replace(report, counts=np.c_[goals, goals], idle=~absent, absent=absent)
    assert (schedule.next_order(report).plan // 2).tolist() == [[3, 2], [-1, -1], [0, 3], [2, 0]]


@pytest.mark.slow
def test_in_asynchronous_mode_a_fast_island_does_not_wait(monkeypatch):
    monkeypatch.undo()
    migration = Migration("proxy", asynchronous=True)
    result = minimize(
        lambda x: time.sleep(0.1 * (x[0] < 0)) or squares(x),
        BOX,
        method=HMEC(steps=1),  # its first island has the left half of the box
        executor="threads",
        workers=2,
        migration=migration,
        max_evals=2000,
        record=True,
        seed=0,
        **SHAPE | {"n_islands": 2},
    )
    assert (result.evaluations["island"] == 0).sum() < 500  # in step, each would make 1,000


def test_a_fast_shard_goes_on_before_a_slow_one_has_ended_its_first_slice(monkeypatch):
    monkeypatch.setattr(replay, "SLICE_SECONDS", 1.0)
    chosen = SHAPE | {"method": "pso", "migration": Migration("proxy", asynchronous=True)}
    checked = settings_for(squares, BOX, seed=1, max_iter=50, **chosen)
    mortals = Replenished(checked.objective, 2, lambda *_: False)
    slow = mortals.workers[1]
    answer = slow.submit
    slow.submit = lambda call, *args: Future() if call is WorkerState.work else answer(call, *args)
    executor = adaptive.AdaptiveExecutor(
        checked.objective, checked.setup, mortals, Sink(), Known(), False
    )
    executor.load(Snapshot.at_start(3, 3).islands)
    executor.start(Order(np.full(3, 18), range(0)), np.inf)  # as after a move from the queue
    report = executor.wait(time.perf_counter() + 5)
    assert set(report.counts[:, 0]) == {0, 18}
    assert report.idle.tolist() == (report.counts[:, 0] == 18).tolist()


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=6), st.integers(1, 60))
def test_islands_are_shared_out_by_speed(speeds, count):
    shares = share_out(np.full(count, 5), speeds)
    assert sorted(np.concatenate(shares)) == list(range(count))
    assert sum(len(share) > 0 for share in shares) == min(count, len(speeds))
    times = [
        len(share) / speed for share, speed in zip(shares, speeds, strict=True) if len(share) > 1
    ]
    sooner = min((len(share) + 1) / speed for share, speed in zip(shares, speeds, strict=True))
    assert max(times, default=0) <= sooner * (1 + 1e-9)
