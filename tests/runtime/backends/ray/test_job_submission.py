"""The ``ray job submit`` line of ``docs/cluster.md``, on a cluster that lacks the package."""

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

from islands import minimize
from tests.support.autoscaler import free_port, is_listening
from tests.support.mlflow_store import runs_in
from tests.support.processes import ROOT, private_home, run, wait_until


@pytest.fixture
def head(tmp_path):
    """``ray start --head`` from a Python that has our dependencies, but not us."""
    venv.create(tmp_path / "bare", symlinks=True)
    python = tmp_path / "bare" / "bin" / "python"
    (site,) = (tmp_path / "bare").glob("lib/python*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert run([python, "-c", "import islands.api.front"], tmp_path).returncode == 1
    with tempfile.TemporaryDirectory(prefix="isl", dir="/tmp") as home:
        env = {**os.environ, "HOME": private_home(Path(home)), "RAY_AUTH_MODE": "token"}
        env |= {
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "PATH": f"{python.parent}:{os.environ['PATH']}",
        }
        env |= {"PIP_NO_INDEX": "1"}
        ray, port = [python, "-m", "ray.scripts.scripts"], free_port()
        start = [
            "start",
            "--head",
            "--block",
            "--num-cpus=2",
            f"--temp-dir={home}",
            f"--port={free_port()}",
        ]
        start += [
            f"--dashboard-port={port}",
            "--dashboard-agent-listen-port=0",
            '--resources={"TPU": 0}',
        ]
        with subprocess.Popen(
            [*ray, *start], env=env, cwd=tmp_path, stdout=subprocess.DEVNULL
        ) as process:
            try:
                wait_until(lambda: is_listening(port))
                yield [*ray, "job", "submit", "--address", f"http://127.0.0.1:{port}"], env
            finally:
                process.terminate()


def test_a_sweep_with_the_users_file_runs_as_a_job_and_outlives_it(head, tmp_path):
    (submit, env), folder = head, tmp_path / "job"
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
    assert sorted(r.info.status for r in runs_in(results / "mlflow.db")) == [
        "FAILED",
        "FAILED",
        "FINISHED",
    ]
