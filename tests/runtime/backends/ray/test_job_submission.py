"""The ``ray job submit`` line of ``docs/cluster.md``, on a cluster that lacks the package."""

import csv
import json
import os
import secrets
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

import pytest
import ray

from islands import minimize
from tests.support.autoscaler import free_port
from tests.support.mlflow_store import runs_in
from tests.support.processes import ROOT, private_home, run

pytestmark = pytest.mark.slow

CLUSTER = """
import os, sys
from ray.cluster_utils import Cluster

home, port = os.environ["HOME"], int(sys.argv[1])
node = {"resources": {"TPU": 0}, "dashboard_agent_listen_port": 0, "include_log_monitor": False}
head = {"num_cpus": 0, "include_dashboard": True, "dashboard_port": port, "no_monitor": True}
cluster = Cluster(True, head_node_args={**node, **head, "temp_dir": f"{home}/ray"})
cluster.add_node(num_cpus=1, temp_dir=f"{home}/other", **node)
print("ready", flush=True)
sys.stdin.read()
cluster.shutdown()
"""


@pytest.fixture
def bare_cluster(tmp_path):
    """A head without CPUs and a worker, from a Python that has our dependencies, but not us."""
    venv.create(tmp_path / "bare", symlinks=True)
    python = tmp_path / "bare" / "bin" / "python"
    (site,) = (tmp_path / "bare").glob("lib/python*/site-packages")
    paths = [Path(ray.__file__).parents[1], sysconfig.get_path("purelib")]
    (site / "dependencies.pth").write_text("\n".join(map(str, paths)))
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    assert run([python, "-c", "import islands.api.front"], tmp_path, env).returncode == 1
    with tempfile.TemporaryDirectory(prefix="isl", dir="/tmp", ignore_cleanup_errors=True) as home:
        env |= {"HOME": private_home(Path(home)), "RAY_TMPDIR": home, "PIP_NO_INDEX": "1"}
        env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        env["PATH"] = f"{python.parent}:{os.environ['PATH']}"
        port = free_port()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        words = [python, "-c", CLUSTER, str(port)]
        with subprocess.Popen(words, env=env, cwd=tmp_path, **pipes) as process:
            assert "ready\n" in process.stdout
            submit = [python, "-m", "ray.scripts.scripts", "job", "submit"]
            yield [*submit, "--address", f"http://127.0.0.1:{port}"], env


@pytest.mark.timeout(600)  # each node installs the wheel and compiles its kernels
def test_a_sweep_with_the_users_file_runs_as_a_job_and_outlives_it(bare_cluster, tmp_path):
    (submit, env), folder = bare_cluster, tmp_path / "job"
    built = run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, ROOT], tmp_path
    )
    assert built.returncode == 0, built.stderr
    (wheel,) = folder.glob("*.whl")
    (folder / "model.py").write_text(
        "def cost(x, a, text):\n    return float(x @ x) / a + len(text)\n"
    )
    runtime = {"pip": ["${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}/" + wheel.name]}
    line = [*submit, "--working-dir", ".", "--runtime-env-json", json.dumps(runtime), "--"]
    line += ["python", "-m", "islands", "-m", "problem=custom", "problem.objective=model.py:cost"]
    line += [
        "problem.bounds=[[0,1],[-5,5]]",
        "problem.args=[2,'a, \"b\"'],[0,'']",
        "max_iter=9",
        "seed=1",
    ]

    refused = run(line, folder, {**env, "RAY_AUTH_TOKEN": "0" * 64})
    assert refused.returncode != 0
    assert "uthentication" in refused.stdout + refused.stderr
    done = run(line, folder, env)

    assert "job 1 failed: ZeroDivisionError" in done.stdout, done.stdout + done.stderr
    assert done.returncode != 0
    results = Path(env["HOME"], "islands-results")
    (saved,) = results.glob("multirun/*/*/0/result.json")
    here = minimize(
        lambda x: float(x @ x) / 2 + 6, [(0, 1), (-5, 5)], method="pso", max_iter=9, seed=1
    )
    assert json.loads(saved.read_text())["fun"] == here.fun
    assert f"at {here.x.tolist()}" in done.stdout
    first, _ = csv.DictReader((saved.parents[1] / "jobs.csv").read_text().splitlines())
    assert json.loads(first["x"]) == here.x.tolist()
    assert sorted(r.info.status for r in runs_in(results / "mlflow.db")) == [
        "FAILED",
        "FAILED",
        "FINISHED",
    ]
