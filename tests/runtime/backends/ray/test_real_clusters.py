"""What a cluster's user meets: capacity that comes late, reservations, groups and odd nodes."""

import ctypes
import os
import time

import pytest
import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

import islands
from experiments.local_cluster import local_cluster
from islands import Elastic, PerWorker, SettingError, minimize
from islands.runtime.backends.ray import pool
from tests.support.processes import wait_until
from tests.support.results import BOX, assert_same_bits

SETTINGS = {"method": "pso", "n_islands": 2, "island_size": 4, "season_length": 1, "seed": 5}
ON_RAY = SETTINGS | {"executor": "ray"}


def noting(folder, note, seconds=0.02):
    """An objective that adds what ``note()`` says to a log."""

    def fun(x):
        with (folder / "log").open("a") as log:
            print(note(), file=log)
        time.sleep(seconds)
        return float(x @ x)

    return fun


def notes(folder):
    return (folder / "log").read_text().splitlines()


def calm(**settings):
    return minimize(lambda x: float(x @ x), BOX, **SETTINGS | settings)


@pytest.fixture(scope="module")
def whole_cluster():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(whole_cluster):
    whole_cluster.resize(0)
    return whole_cluster


@pytest.mark.parametrize("seconds", [0.02, 0], ids=["queued", "on islands"])
def test_work_moves_from_shared_cpus_to_a_node_that_joins(cluster, tmp_path, seconds):
    cluster.add_node(NODE="old")

    def callback(state):
        if len(cluster.nodes) == 1:
            assert state.workers == 3
            cluster.add_node(2, NODE="new")
        latest = set(notes(tmp_path)[-60:])
        return sorted(line.split()[0] for line in latest) == ["new", "new", "old"]

    fun = noting(tmp_path, lambda: f"{os.environ['NODE']} {os.getpid()}", seconds)
    settings = {"n_islands": 3, "max_iter": 10**5}
    result = minimize(fun, BOX, workers=3, max_time=60, callback=callback, **ON_RAY | settings)
    assert (result.stop, result.workers, result.losses) == ("callback", 3, 0)
    assert result.fun == calm(n_islands=3, max_iter=result.nit).fun


def test_an_evaluation_holds_its_resources_with_threads_and_devices_to_match(cluster, tmp_path):
    cluster.add_node(2)
    cluster.add_node(6, resources={"licence": 2}, gpus=3)

    def note():
        from threadpoolctl import threadpool_info

        held = ray.get_runtime_context().get_assigned_resources()
        threads = {each["num_threads"] for each in threadpool_info()}
        variables = os.environ["OMP_NUM_THREADS"], os.environ["CUDA_VISIBLE_DEVICES"]
        return held["CPU"], held["licence"], *threads, *variables

    asked = {"CPU": 2, "GPU": 1, "licence": 1}
    result = minimize(
        noting(tmp_path, note), BOX, resources=asked, concurrency="workers", max_iter=4, **ON_RAY
    )
    assert (result.workers, result.concurrency) == (2, 2)
    assert set(notes(tmp_path)) == {f"(2.0, 1.0, 2, '2', '{device}')" for device in "01"}
    wait_until(lambda: ray.available_resources().get("licence") == 2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"resources": {"CPU": 2, "licence": 1}}, "needs 2 CPU, 1 licence on one node"),
        ({"device": "cuda"}, "needs 1 GPU on one node"),
    ],
)
def test_a_request_that_no_node_meets_is_waited_for_and_named(cluster, caplog, keywords, words):
    cluster.add_node()
    result = minimize(islands.problems.sphere(2), elastic=Elastic(wait=1), **ON_RAY, **keywords)
    assert (result.stop, words in result.message, words in caplog.text) == ("no_workers", 1, 1)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"resources": {"CPU": 2}, "executor": "processes"}, "needs executor='ray'"),
        ({"resources": {"gpu": 1}}, "which Ray calls 'GPU'"),
        ({"resources": {"GPU": 1.5}}, "must be whole"),
        ({"resources": {"CPU": -1}}, r"resources\['CPU'\]"),
        ({"resources": 4}, "must be like"),
        ({"runtime_env": "."}, "must be a dict"),
        ({"runtime_env": {"working_dir": "."}}, r"give it to ray.init"),
    ],
)
def test_bad_requests_are_refused(cluster, keywords, words):
    with pytest.raises(SettingError, match=words):
        minimize(lambda x: 1 / 0, BOX, **ON_RAY | keywords)


def test_an_objective_may_submit_tasks_of_its_own(cluster):
    cluster.add_node(2)

    def fun(x):
        return ray.get(ray.remote(lambda: float(x @ x)).remote())

    assert_same_bits(minimize(fun, BOX, max_iter=2, **ON_RAY), calm(max_iter=2))
    direct = minimize(fun, BOX, max_iter=2, resources={"CPU": 0}, **ON_RAY)
    assert (direct.losses, direct.workers) == (0, 2)


def test_a_run_in_a_placement_group_uses_the_group(cluster):
    cluster.add_node(2)
    cluster.add_node(2)
    group = ray.util.placement_group([{"CPU": 2}, {"CPU": 1}, {"CPU": 1}])
    settings, box = ON_RAY | {"max_iter": 2}, BOX

    @ray.remote(num_cpus=2, scheduling_strategy=PlacementGroupSchedulingStrategy(group, 0, True))
    class Trial:
        def run(self):
            def fun(x):
                time.sleep(0.02)
                return float(x @ x)

            starts = islands.multistart(fun, box, starts=2, max_evals=5)
            return minimize(fun, box, **settings), starts

    result, starts = ray.get(Trial.remote().run.remote())
    ray.util.remove_placement_group(group)
    assert (result.workers, len(starts.runs)) == (4, 2)
    assert_same_bits(result, calm(max_iter=2))


def test_native_code_that_holds_the_interpreter_lock_is_not_taken_for_frozen(cluster, tmp_path):
    cluster.add_node()
    seconds = int(pool.HEARTBEAT_TIMEOUT) + 5

    def fun(x):
        ctypes.PyDLL(None).sleep(seconds)
        return 1.0

    result = minimize(fun, BOX, max_evals=1, **ON_RAY)
    assert (result.fun, result.losses) == (1.0, 0)


def test_a_node_that_cannot_load_the_objective_is_left_out(cluster, tmp_path, caplog):
    cluster.add_node(BROKEN="1")

    def build():
        if "BROKEN" in os.environ:
            import absent_solver  # noqa: F401
        return lambda x: time.sleep(0.02) or float(x @ x)

    with pytest.raises(ModuleNotFoundError, match=r"absent_solver.*runtime_env="):
        minimize(PerWorker(build), BOX, **ON_RAY)
    cluster.resize(0)
    cluster.add_node()

    def callback(state):
        if len(cluster.nodes) == 1:
            cluster.add_node(BROKEN="1")
        return "cannot load the objective (ModuleNotFoundError" in caplog.text

    result = minimize(PerWorker(build), BOX, callback=callback, max_time=60, **ON_RAY)
    assert (result.stop, result.workers) == ("callback", 1)
