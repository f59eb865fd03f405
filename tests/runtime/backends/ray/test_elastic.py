"""Faults on a real cluster of several nodes."""

import os
import signal
import threading
import time

import numpy as np
import pytest

import islands
from experiments.local_cluster import actors, signal_actor
from islands import Elastic, Migration, minimize
from islands.problems.calls import EvaluationCrashError
from islands.runtime.scheduling.adaptive import SNAPSHOT_SECONDS
from tests.support.calls import Calls, logged
from tests.support.mlflow_store import runs_in
from tests.support.processes import wait_until
from tests.support.results import BOX, assert_same_bits

pytestmark = pytest.mark.slow

SETTINGS = {
    "method": "pso",
    "n_islands": 4,
    "island_size": 6,
    "season_length": 3,
    "migration": "move",
    "seed": 5,
}


def paced(seconds):
    """An objective that is slow only on Ray."""
    home = os.getpid()

    def fun(x):
        if seconds and os.getpid() != home:
            time.sleep(seconds)
        return float(np.sum(x * x - np.cos(5 * x)))

    return fun


def at_seasons(**actions):
    """A callback that does ``actions['sN']`` after season N."""

    def callback(state):
        actions.pop(f"s{state.nit // SETTINGS['season_length']}", lambda: None)()

    return callback


def later(seconds, action):
    return lambda: threading.Timer(seconds, action).start()


@pytest.fixture
def cluster(head):
    head.resize(2)
    return head


def assert_undisturbed(result, **settings):
    assert_same_bits(result, minimize(paced(0), BOX, **SETTINGS | settings))


def test_killed_frozen_and_headless_runs_end_with_the_same_bits(cluster, capsys):
    callback = at_seasons(
        s2=later(0.05, lambda: signal_actor("IslandActor")),  # within a season
        s30=lambda: signal_actor("IslandActor", 0, signal.SIGSTOP),  # at a migration
        s45=later(0.05, lambda: signal_actor("Coordinator")),
    )
    result = minimize(
        paced(0.006),  # slow enough to stay on the queue
        BOX,
        executor="ray",
        elastic=Elastic(worker_timeout=2),
        max_iter=150,
        callback=callback,
        progress=True,
        **SETTINGS,
    )
    assert_undisturbed(result, max_iter=150)
    assert result.losses >= 3
    assert result.replayed > 0
    shown = capsys.readouterr().err
    assert all(words in shown for words in ("Lost worker", "it gave no", "coordinator"))


def test_no_finished_evaluation_is_repeated_when_an_actor_a_node_or_the_coordinator_is_lost(
    cluster, tmp_path
):
    callback = at_seasons(
        s1=later(0.1, lambda: signal_actor("IslandActor")),
        s2=later(0.1, lambda: signal_actor("Coordinator")),
        s4=cluster.kill_node,
    )
    log, settings = tmp_path / "calls", SETTINGS | {"max_iter": 18, "island_size": 3}
    result = minimize(logged(log, 0.04), BOX, executor="ray", callback=callback, **settings)
    assert_same_bits(result, minimize(logged(tmp_path / "calm", 0), BOX, **settings))
    assert result.losses >= 3
    # An evaluation in flight may still end, in an actor that has lost its coordinator.
    assert len(Calls(log).finished) - result.nfev <= 3
    assert len(Calls(log).started) - result.nfev <= result.replayed <= 5


def test_islands_that_live_on_a_lost_actor_are_replayed(cluster, caplog):
    problem, settings = islands.problems.rastrigin(5), SETTINGS | {"max_iter": 60}
    callback = at_seasons(s5=lambda: signal_actor("IslandActor"))
    result = minimize(problem, executor="ray", callback=callback, **settings)
    assert_same_bits(result, minimize(problem, **settings))
    assert (result.losses, result.replayed > 0, "Replaying" in caplog.text) == (1, True, True)


def test_a_callbacks_stop_outlives_the_coordinator_and_mlflow_hears_of_it(cluster, tmp_path):
    def callback(state):
        if state.nit == 9:
            signal_actor("Coordinator")
        return state.nit >= 9

    store = tmp_path / "mlflow.db"
    result = minimize(
        paced(0), BOX, executor="ray", callback=callback, tracking=str(store), **SETTINGS
    )
    assert_undisturbed(result, callback=lambda state: state.nit >= 9)
    (run,) = runs_in(store)
    assert run.data.metrics["losses"] == result.losses == 1


def test_a_killed_node_is_survived_and_a_new_one_takes_islands(cluster):
    workers = []

    def callback(state):
        workers.append(state.workers)
        if len(workers) == 2:
            cluster.kill_node()
        if state.workers == 1 and len(cluster.nodes) == 1:
            cluster.add_node()
        return state.losses and workers[-4:] == [2] * 4

    result = minimize(
        paced(0.002), BOX, executor="ray", max_iter=3000, callback=callback, **SETTINGS
    )
    assert (result.stop, result.losses, result.joins) == ("callback", 1, 1)
    np.testing.assert_array_equal(
        result.population, minimize(paced(0), BOX, max_iter=result.nit, **SETTINGS).population
    )


def test_auto_ends_on_its_budget_when_islands_retire(cluster):
    def callback(state):
        if len(cluster.nodes) == 2:
            cluster.kill_node()

    elastic = Elastic(islands_per_worker=2)
    result = minimize(
        paced(0.001),
        BOX,
        method="auto",
        executor="ray",
        elastic=elastic,
        max_iter=90,
        callback=callback,
    )
    assert (result.stop, result.nit, result.losses) == ("max_iter", 90, 1)


def test_healthy_asynchronous_islands_go_on_while_a_worker_is_frozen(cluster):
    seen = []

    def callback(state):
        if not seen:
            signal_actor("IslandActor", 0, signal.SIGSTOP)
        seen.append((time.monotonic(), state.losses))
        return state.losses

    settings = SETTINGS | {"migration": Migration("replicate", asynchronous=True), "max_iter": 9999}
    elastic = Elastic(worker_timeout=5)
    minimize(paced(0.003), BOX, executor="ray", elastic=elastic, callback=callback, **settings)
    assert any(at > seen[0][0] + SNAPSHOT_SECONDS + 1 and not lost for at, lost in seen)


def test_starts_can_follow_a_run_whose_actors_are_kept(cluster):
    minimize(paced(0), BOX, executor="ray", max_iter=1, **SETTINGS)
    assert len(islands.multistart(paced(0), BOX, method="pso", starts=2, max_iter=1).runs) == 2


def test_k_follows_the_workers_when_asked_to(cluster):
    sizes = []

    def callback(state):
        sizes.append(state.n_islands)
        if state.n_islands == 6 and 3 not in sizes and len(cluster.nodes) == 2:
            cluster.kill_node()
        if state.n_islands == 3 and len(cluster.nodes) == 1:
            cluster.add_node()
        return 3 in sizes and sizes[-3:] == [6] * 3

    settings = SETTINGS | {"migration": Migration("replicate", "ring"), "max_iter": 9000}
    result = minimize(
        paced(0.002),
        BOX,
        executor="ray",
        elastic=Elastic(islands_per_worker=3),
        callback=callback,
        **settings,
    )
    assert (result.stop, result.population.shape) == ("callback", (36, 3))
    assert (np.diff(result.history["evaluations"]) >= 18).all()
    assert 18 * result.nit < result.nfev < 36 * (result.nit + 1)
    assert result.fun == paced(0)(result.x) <= result.population_energies.min()


def test_spare_workers_share_one_islands_points(cluster, tmp_path):
    def fun(x):
        (tmp_path / str(os.getpid())).touch()
        return slow(x)

    slow, one = paced(0.004), {"n_islands": 1, "island_size": 12, "max_iter": 60}
    kill_the_helper = at_seasons(s3=lambda: os.kill(pid_of_helper(), signal.SIGKILL))

    def pid_of_helper():
        return int(max(tmp_path.iterdir(), key=lambda path: path.stat().st_ino).name)

    result = minimize(fun, BOX, executor="ray", callback=kill_the_helper, **SETTINGS | one)
    assert len(list(tmp_path.iterdir())) >= 2
    assert result.losses == 1
    assert_undisturbed(result, **one)


@pytest.mark.parametrize("kind", ["proxy", "move"])
def test_asynchronous_runs_survive_a_loss_and_keep_the_budget(cluster, kind):
    settings = SETTINGS | {"migration": Migration(kind, asynchronous=True), "max_evals": 2501}
    callback = at_seasons(s4=lambda: signal_actor("IslandActor"))
    result = minimize(paced(0.001), BOX, executor="ray", callback=callback, **settings)
    assert (result.nfev, result.success) == (2501, True)
    assert result.losses >= 1
    assert result.fun == paced(0)(result.x) < -2.9


def test_a_point_that_always_kills_is_named_or_skipped(cluster):
    def fun(x):
        if x[0] > 4:
            os._exit(3)
        return float(x @ x)

    settings = SETTINGS | {"max_iter": 2, "x0": [4.5, 0, 0]}
    skipped = minimize(fun, BOX, executor="ray", on_error="skip", **settings)
    assert skipped.success
    assert skipped.failures[0][0].tolist() == [4.5, 0, 0]
    assert "exit status 3" in skipped.failures[0][1]
    with pytest.raises(EvaluationCrashError, match=r"ended its process.*x = \[4\."):
        minimize(fun, BOX, executor="ray", **settings)


def test_a_slow_machine_gets_fewer_islands(cluster, tmp_path):
    cluster.resize(1)
    cluster.add_node(SLOWNESS="8")

    def fun(x):
        with (tmp_path / "log").open("a") as log:
            log.write(os.environ.get("SLOWNESS", "1"))
        # On a busy machine a short sleep lasts long enough to put the points on the queue.
        until = time.thread_time() + 5e-5 * int(os.environ.get("SLOWNESS", "1"))
        while time.thread_time() < until:
            pass
        return value(x)

    value, settings = paced(0), {"n_islands": 10, "max_iter": 450}
    result = minimize(fun, BOX, executor="ray", **SETTINGS | settings)
    assert (tmp_path / "log").read_text()[-600:].count("8") <= 200  # an even split gives 300
    assert_undisturbed(result, **settings)


def test_with_no_workers_left_it_waits_then_stops_with_a_checkpoint(cluster, tmp_path):
    settings = SETTINGS | {"max_iter": 90, "checkpoint": tmp_path}
    callback = at_seasons(s25=lambda: cluster.resize(0))
    stranded = minimize(
        paced(0.003), BOX, executor="ray", elastic=Elastic(wait=1), callback=callback, **settings
    )
    assert (stranded.stop, stranded.success) == ("no_workers", False)
    assert stranded.fun == paced(0)(stranded.x)
    wait_until(lambda: not actors("IslandActor"))
    assert_undisturbed(minimize(paced(0), BOX, **settings), max_iter=90)
