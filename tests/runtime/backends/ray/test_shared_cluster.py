"""Runs on two standing nodes: requests, placement groups, Tune, sweeps and native code."""

import csv
import ctypes
import json
import time

import pytest
import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

import islands
from experiments.local_cluster import local_cluster
from islands import Elastic, SettingError, minimize
from islands.runtime.backends.ray import pool
from tests.support.on_ray import ON_RAY, calm
from tests.support.processes import command
from tests.support.results import BOX, assert_same_bits

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    """It has no session, whose idle actors would keep CPUs from the groups."""
    with local_cluster() as cluster:
        cluster.resize(2, cpus=2)
        yield cluster


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"resources": {"CPU": 2, "licence": 1}}, "needs 2 CPU, 1 licence on one node"),
        ({"device": "cuda"}, "needs 1 GPU on one node"),
    ],
)
def test_a_request_that_no_node_meets_is_waited_for_and_named(cluster, caplog, keywords, words):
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


def test_a_run_in_a_placement_group_uses_the_group(cluster):
    group = ray.util.placement_group([{"CPU": 2}, {"CPU": 1}, {"CPU": 1}])
    settings, box = ON_RAY | {"max_iter": 2}, BOX

    @ray.remote(num_cpus=2, scheduling_strategy=PlacementGroupSchedulingStrategy(group, 0, True))
    class Trial:
        def run(self):
            def fun(x):
                time.sleep(0.02)
                return float(x @ x)

            starts = islands.multistart(fun, box, method="pso", starts=2, max_evals=5)
            return minimize(fun, box, **settings), starts

    result, starts = ray.get(Trial.remote().run.remote())
    ray.util.remove_placement_group(group)
    assert (result.workers, len(starts.runs)) == (4, 2)
    assert_same_bits(result, calm(max_iter=2))


def test_a_tune_trial_uses_its_cpus(cluster, tmp_path):
    from ray import tune

    settings, box = ON_RAY | {"max_iter": 2}, BOX

    def trial(config):
        result = minimize(lambda x: time.sleep(0.02) or float(x @ x), box, **settings)
        tune.report({"fun": result.fun, "workers": result.workers})

    bundles = tune.PlacementGroupFactory([{"CPU": 1}, {"CPU": 2}])
    config = tune.RunConfig(storage_path=str(tmp_path), verbose=0)
    (outcome,) = tune.Tuner(tune.with_resources(trial, bundles), run_config=config).fit()
    assert outcome.error is None
    assert (outcome.metrics["workers"], outcome.metrics["fun"]) == (3, calm(max_iter=2).fun)


MEETING = """
import time
from pathlib import Path
import ray

def cost(x, folder):
    Path(folder, f"{ray.get_runtime_context().get_node_id()}.node").touch()
    deadline = time.monotonic() + 60
    while len(list(Path(folder).glob("*.node"))) < 2:
        assert time.monotonic() < deadline, "no job runs on the other node"
        time.sleep(0.05)
    return float(x @ x)
"""


def test_the_jobs_of_a_sweep_run_on_both_nodes_at_once(cluster, tmp_path):
    (tmp_path / "model.py").write_text(MEETING)
    words = ["-m", "problem=custom", "problem.objective=model.py:cost", "problem.bounds=[[-1,2]]"]
    words += [f"problem.args=['{tmp_path}']", "method=pso", "seed=1,2,3", "max_evals=40"]
    words += ["parallel=true", "resources={CPU: 2}", "tracking=false"]
    done = command(*words, cwd=tmp_path, RAY_ADDRESS=cluster.address)
    assert done.returncode == 0, done.stderr
    (table,) = tmp_path.glob("multirun/**/jobs.csv")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    for seed, row in zip((1, 2, 3), rows, strict=True):
        alone = minimize(lambda x: float(x @ x), [(-1, 2)], method="pso", seed=seed, max_evals=40)
        assert (json.loads(row["x"]), row["speedup"]) == (alone.x.tolist(), "")


def test_native_code_that_holds_the_interpreter_lock_is_not_taken_for_frozen(cluster):
    seconds = int(pool.HEARTBEAT_TIMEOUT) + 5

    def fun(x):
        ctypes.PyDLL(None).sleep(seconds)
        return 1.0

    result = minimize(fun, BOX, max_evals=1, workers=1, **ON_RAY)
    assert (result.fun, result.losses) == (1.0, 0)
