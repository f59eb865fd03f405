"""Programs that join a cluster which has no workers until they ask."""

import pytest

from islands import minimize, problems
from tests.support.autoscaler import autoscaling_cluster
from tests.support.processes import python

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with autoscaling_cluster(most_nodes=5) as cluster:
        yield cluster


def test_starts_scale_from_zero(cluster, tmp_path):
    program = """
    import islands, ray
    ray.init()
    assert not ray.cluster_resources().get("CPU")
    print(islands.multistart(sum, [(0, 1)], method="pso", starts=1, max_evals=9).nfev)
    """
    assert "9" in python(program, tmp_path, cluster[0]).split()


def test_demand_fits_the_run_dies_with_it_and_leaves_the_users_own(cluster, tmp_path):
    program = """
    import subprocess, sys, time, ray
    from ray.autoscaler.sdk import request_resources

    def settles_at(cpus):
        steady, deadline = 0, time.monotonic() + 90
        while steady < 10:
            assert time.monotonic() < deadline, (cpus, ray.cluster_resources())
            steady = steady + 1 if ray.cluster_resources().get("CPU") == cpus else 0
            time.sleep(1)

    ray.init()
    request_resources(num_cpus=1)
    driver = subprocess.Popen([sys.executable, "-c", '''if True:
        import time, islands
        islands.minimize(lambda x: time.sleep(1) or 0.0, [(0, 1)], executor="ray", method="pso",
                         n_islands=1, island_size=3, max_iter=10**6)
    '''])
    try:
        settles_at(3)
    finally:
        driver.kill()
    settles_at(1)
    print("settled")
    """
    assert "settled" in python(program, tmp_path, cluster[0])


def test_a_client_address_gives_the_local_result_though_the_first_try_fails(cluster, tmp_path):
    program = """
    import islands
    from ray.util.client.worker import Worker

    def abort_once(*arguments):
        Worker._server_init = real
        raise ConnectionAbortedError
    real, Worker._server_init = Worker._server_init, abort_once
    settings = dict(method="pso", n_islands=1, max_iter=9, seed=1, executor="ray")
    print(islands.minimize(islands.problems.sphere(2), **settings).fun)
    """
    env, address = cluster
    expected = minimize(problems.sphere(2), method="pso", n_islands=1, max_iter=9, seed=1).fun
    assert str(expected) in python(program, tmp_path, env | {"RAY_ADDRESS": address}).split()


def test_a_missing_file_names_the_way_to_send_it_and_that_works(cluster, tmp_path):
    (tmp_path / "data.txt").write_text("0.25")
    program = """
    import socket, islands
    socket.gethostname = lambda: "laptop"  # so workers do not take our folder for theirs

    def fun(x):
        return float(open("data.txt").read())

    settings = dict(executor="ray", method="pso", n_islands=1, max_evals=2)
    try:
        islands.minimize(fun, [(0, 1)], **settings)
    except FileNotFoundError as error:
        print(error)
    print(islands.minimize(fun, [(0, 1)], runtime_env={"working_dir": "."}, **settings).fun)
    """
    output = python(program, tmp_path, cluster[0])
    assert "runtime_env={'working_dir': '.'" in output
    assert "0.25" in output.split()
