"""Recovery at every moment, on workers that fail on cue. ``test_elastic`` does it on Ray."""

import dataclasses
import pickle
import time
from concurrent.futures import Future

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from islands import HMEC, PSO, Elastic, Migration, _results, minimize
from islands._dealing import parse_setup
from islands.archipelago.loop import Archipelago
from islands.methods import METHODS
from islands.problems.objective import Objective
from islands.runtime import crew, unit
from islands.runtime.balance import share_out
from islands.runtime.sharing import WorkerLostError
from islands.runtime.team import Pool, Worker
from islands.runtime.workshop import Workshop
from tests.support.results import BOX, Recorder, assert_same_bits, squares


class Mortal(Worker):
    """Answers at once, through pickle, unless the pool says that this call is its last."""

    def __init__(self, pool):
        super().__init__("a mortal", False)
        self.pool, self.workshop = pool, Workshop(pool.objective, pool.setup)

    def submit(self, method, *args):
        answer = Future()
        self.pool.calls += 1
        if self.lost or self.pool.is_fatal(self.pool.calls, method):
            answer.set_exception(WorkerLostError("on cue"))
            self.lost = "on cue"
        else:
            args = (*args[:3], [], False) if method == "load" else args  # no helpers or guard
            value = getattr(self.workshop, method)(*pickle.loads(pickle.dumps(args)))
            answer.set_result(pickle.loads(pickle.dumps(value)))
        return answer


class Replenished(Pool):
    elastic = Elastic(max_retries=12)

    def __init__(self, objective, setup, count, is_fatal):
        self.objective, self.setup, self.is_fatal, self.calls = objective, setup, is_fatal, 0
        super().__init__([Mortal(self) for _ in range(count)])

    def refresh(self):
        lost = sum(bool(worker.lost) for worker in self.workers)
        self.workers = [Mortal(self) if worker.lost else worker for worker in self.workers]
        self.incidents.losses += lost
        return bool(lost)


def run_with_faults(fun, limits, is_fatal, snapshots=(), workers=2, **chosen):
    objective = Objective.parse(fun, BOX, np.dtype(float))
    setup = parse_setup(objective, limits, 1, devices=[None], **chosen)
    pool = Replenished(objective, setup, workers, is_fatal)
    loop, ticks = Archipelago(setup, crew.Crew(pool, setup)), 0
    while not (progress := loop.run(0.0, snapshot=ticks in snapshots)).stop:
        ticks += 1
    return _results.build(progress, setup, objective), progress


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr(crew, "STRETCH_SECONDS", 1e-9)  # one evaluation each
    monkeypatch.setattr(unit, "STRETCH_SECONDS", 1e-9)
    monkeypatch.setattr(crew, "_LOOK_SECONDS", 0.0)


FAULTS = st.sets(st.integers(1, 400), max_size=8)
SHAPE = {"n_islands": 3, "island_size": 6, "season_length": 2}


def plateaus(x):
    return np.floor(squares(x) / 4)


@settings(max_examples=150)
@given(
    FAULTS,
    st.sets(st.integers(0, 150), max_size=6),
    st.sampled_from(["move", "replicate", "proxy"]),
    st.sampled_from(list(METHODS)),
    st.sampled_from(
        [{"max_evals": 211}, {"max_iter": 9, "stall": 4}, {"max_iter": 12, "target": 0}]
    ),
)
def test_losses_and_snapshots_at_any_moment_change_nothing(
    faults, snapshots, migration, method, limits
):
    chosen = SHAPE | {
        "migration": migration,
        "method": HMEC(steps=1) if method == "hmec" else method,
    }
    result, _ = run_with_faults(plateaus, limits, lambda n, _: n in faults, snapshots, **chosen)
    assert_same_bits(result, minimize(plateaus, BOX, seed=1, **chosen, **limits))


def test_replayed_work_is_reported_apart():
    fun, chosen = Recorder(squares), SHAPE | {"migration": "move", "method": "pso"}
    result, _ = run_with_faults(fun, {"max_evals": 200}, lambda n, _: n == 90, **chosen)
    assert (result.nfev, result.losses) == (200, 1)
    assert result.replayed == len(fun.values) - 200 > 0


def test_retries_are_bounded_and_the_best_point_is_kept():
    chosen = SHAPE | {"migration": "move", "method": "pso"}
    result, _ = run_with_faults(squares, {}, lambda n, call: n > 50 and call == "work", **chosen)
    assert (result.stop, result.success) == ("retries", False)
    assert result.fun == squares(result.x)
    assert result.losses < 40


@given(
    FAULTS, st.sets(st.integers(0, 150), max_size=4), st.sampled_from(["ring", "random", "full"])
)
def test_an_asynchronous_move_loses_and_doubles_no_particle(faults, snapshots, topology):
    still = PSO(inertia=0, cognitive=0, social=0)  # so each particle is known by its position
    chosen = SHAPE | {"method": still, "migration": Migration("move", topology, asynchronous=True)}
    chosen["n_islands"] = 5
    result, progress = run_with_faults(
        squares, {"max_iter": 14}, lambda n, _: n in faults, snapshots, 3, **chosen
    )
    start = minimize(squares, BOX, seed=1, max_iter=0, **chosen).population
    everyone = np.concatenate([result.population, progress.snapshot.books.berths[:, 2:5]])
    assert len(everyone) == len(start) + 5
    assert [(everyone == point).all(axis=1).sum() for point in start] == [1] * len(start)
    assert (result.population != start).any()
    assert result.nfev == 15 * 30


def test_the_ring_closes_over_an_island_that_is_being_recovered():
    from islands.archipelago.asynchronous import Asynchronous
    from islands.archipelago.books import Snapshot
    from islands.archipelago.legs import Report

    objective = Objective.parse(squares, BOX, np.dtype(float))
    chosen = SHAPE | {
        "n_islands": 4,
        "method": "pso",
        "migration": Migration("proxy", asynchronous=True),
    }
    setup = parse_setup(objective, {}, 1, devices=[None], **chosen)
    schedule = Asynchronous(setup, Snapshot.at_start(4, 3).books, np.arange(4))
    report = Report(np.zeros((4, 2), int), np.zeros((4, 2, 11)), None, np.empty(0), True, 0.0)
    goals = schedule.next_order(report).goals
    absent = np.array([False, True, False, False])
    report = dataclasses.replace(report, counts=np.c_[goals, goals], idle=~absent, absent=absent)
    assert (schedule.next_order(report).plan // 2).tolist() == [[3, 2], [-1, -1], [0, 3], [2, 0]]


def test_in_asynchronous_mode_a_fast_island_does_not_wait(monkeypatch):
    import threading

    monkeypatch.undo()
    counts, slow = {}, []

    def fun(x):
        name = threading.get_ident()
        slow[:] = slow or [name]
        counts[name] = counts.get(name, 0) + 1
        time.sleep(0.02 if name == slow[0] else 0)
        return squares(x)

    migration = Migration("proxy", asynchronous=True)
    minimize(fun, BOX, workers=2, migration=migration, max_evals=2000, **SHAPE | {"n_islands": 2})
    assert counts[slow[0]] < 500  # in step, each would make 1,000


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
