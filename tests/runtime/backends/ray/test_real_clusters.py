"""Nodes that join late, have special resources, or are broken."""

import os
import re
import time

import pytest
import ray

import islands
from islands import Elastic, PerWorker, minimize
from islands.runtime.backends.ray.site import live_nodes
from tests.support.on_ray import ON_RAY, calm
from tests.support.processes import wait_until
from tests.support.results import BOX, assert_same_bits

pytestmark = pytest.mark.slow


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


@pytest.fixture
def cluster(head):
    head.resize(0)
    wait_until(lambda: len(live_nodes()) == 1)
    return head


@pytest.mark.parametrize("seconds", [0.02, 0], ids=["queued", "on islands"])
def test_work_moves_from_shared_cpus_to_a_node_that_joins(cluster, tmp_path, caplog, seconds):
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
    assert "failed to start" not in caplog.text  # the session's last actors died with their nodes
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


def test_an_objective_may_submit_tasks_of_its_own(cluster):
    cluster.add_node(2)

    def fun(x):
        return ray.get(ray.remote(lambda: float(x @ x)).remote())

    assert_same_bits(minimize(fun, BOX, max_iter=2, **ON_RAY), calm(max_iter=2))
    direct = minimize(fun, BOX, max_iter=2, resources={"CPU": 0}, **ON_RAY)
    assert (direct.losses, direct.workers) == (0, 2)


def test_gpu_islands_move_from_a_shared_card_to_one_that_joins(cluster, driver):
    def add_card(name):
        cluster.add_node(0, gpus=1, CARD=name)

    def callback(state):
        if len(cluster.nodes) == 1:
            assert state.workers == 2
            add_card("-1")
        return state.fun == -1

    def card(x):
        return [int(os.environ["CARD"])] * len(x)

    add_card("0")
    settings = ON_RAY | {"device": "cuda", "batch": True, "workers": 2, "max_iter": 10**6}
    result = minimize(card, BOX, callback=callback, max_time=120, **settings)
    assert (result.stop, result.workers, result.losses) == ("callback", 2, 0)


def test_a_node_that_cannot_load_the_objective_is_left_out(cluster, caplog):
    def build():
        if "BROKEN" in os.environ:
            import absent_solver  # noqa: F401
        return lambda x: time.sleep(0.02) or float(x @ x)

    cluster.add_node(BROKEN="1")
    starts = {"starts": 4, "method": "pso", "max_evals": 20, "seed": 0}
    with pytest.raises(ModuleNotFoundError, match=r"absent_solver.*runtime_env="):
        islands.multistart(PerWorker(build), BOX, **starts)
    with pytest.raises(ModuleNotFoundError, match=r"absent_solver.*runtime_env="):
        minimize(PerWorker(build), BOX, **ON_RAY)
    cluster.resize(0)
    wait_until(lambda: len(live_nodes()) == 1)
    cluster.add_node()

    def callback(state):
        if len(cluster.nodes) == 1:
            cluster.add_node(BROKEN="1")
        return "cannot load the objective (ModuleNotFoundError" in caplog.text

    result = minimize(PerWorker(build), BOX, callback=callback, max_time=60, **ON_RAY)
    assert (result.stop, result.workers) == ("callback", 1)
    with pytest.warns(UserWarning, match="a node cannot load the objective.*absent_solver"):
        there = islands.multistart(PerWorker(build), BOX, **starts)
    here = islands.multistart(lambda x: float(x @ x), BOX, executor="local", **starts)
    assert [run.fun for run in there.runs] == [run.fun for run in here.runs]


BREAKS_ISLANDS = """
import sys

class Finder:
    def find_spec(name, path, target=None):
        if name == "islands":
            raise ImportError("half installed")

sys.meta_path.insert(0, Finder)
"""


def test_a_worker_that_fails_to_start_is_reported_with_its_cause(cluster, tmp_path, caplog):
    (tmp_path / "sitecustomize.py").write_text(BREAKS_ISLANDS)
    cluster.add_node(PYTHONPATH=os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))
    problem, settings = islands.problems.sphere(2), ON_RAY | {"n_islands": 1, "max_iter": 2}
    result = minimize(problem, elastic=Elastic(wait=1), **settings)
    assert result.stop == "no_workers"
    assert re.search("failed to start.*half installed", result.message)
    assert "half installed" in caplog.text

    cluster.add_node()
    assert (
        minimize(problem, **settings).fun
        == minimize(problem, **settings | {"executor": "local"}).fun
    )
