import csv
import json
import re
import signal
import subprocess
import urllib.request

import psutil
import pytest

from tests.support.mlflow_store import artifacts_of, runs_in
from tests.support.processes import COMMAND, alive, command, wait_until


def table(folder, name):
    (path,) = folder.glob(f"multirun/*/*/{name}")
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    words = "-m problem=rastrigin K=2,4 dim=4,8 seed=1,2 max_iter=20 hydra.job.chdir=true"
    done = command(*words.split(), cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_a_sweep_nests_its_runs_and_starts_ray_once(swept):
    folder, _ = swept
    runs = runs_in(folder / "mlflow.db")
    (parent,) = [run.info for run in runs if "mlflow.parentRunId" not in run.data.tags]
    children = [
        run.data for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.run_id
    ]
    assert (len(children), parent.status) == (8, "FINISHED")
    starts = sorted(child.metrics["startup_seconds"] for child in children)
    assert sum(starts[:-1]) < starts[-1]
    assert all(child.metrics["speedup"] < 1 for child in children)  # far too small for Ray
    expected = {"sweep.csv", "jobs.csv", "convergence.png", "speedup.png"}
    assert artifacts_of(folder / "mlflow.db", parent.run_id) == expected


def test_a_sweep_ends_with_averages_over_seeds(swept):
    folder, out = swept
    results = [json.loads(path.read_text()) for path in folder.glob("multirun/*/*/*/result.json")]
    rows = table(folder, "sweep.csv")
    assert [(row["K"], row["dim"]) for row in rows] == [(k, n) for k in "24" for n in "48"]
    for row in rows:
        pair = [
            r["fun"]
            for r in results
            if (r["n_islands"], len(r["x"])) == (int(row["K"]), int(row["dim"]))
        ]
        assert float(row["mean_fun"]) == pytest.approx(sum(pair) / 2)
    assert "mean speedup" in out


def test_the_printed_command_serves_the_dashboard_on_loopback(swept):
    folder, out = swept
    assert "dashboard mlflow.db" in out
    words = [COMMAND, "dashboard", "mlflow.db", "--port", "0"]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as dashboard:
        try:
            server, page = re.fullmatch(r"Open (.*)(/#.*)\n", dashboard.stdout.readline()).groups()
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            query = "/api/2.0/mlflow/experiments/get-by-name?experiment_name=islands"
            experiment = json.load(direct.open(server + query))["experiment"]
            family = psutil.Process(dashboard.pid).children(recursive=True)
            addresses = {s.laddr.ip for each in family for s in each.net_connections("inet")}
        finally:
            dashboard.terminate()
    assert page in out
    assert page.startswith(f"/#/experiments/{experiment['experiment_id']}/runs")
    assert addresses == {"127.0.0.1"}
    wait_until(lambda: not alive(family))


def test_failed_jobs_are_shown_and_the_rest_run(islands_here, tmp_path):
    (tmp_path / "flaky.py").write_text("def cost(x, n):\n    return 1 / (n % 2)\n")
    words = "-m problem=custom problem.objective=flaky:cost problem.bounds=[[0,1]] max_iter=1"
    status, out, err = islands_here(*words.split(), "problem.args=[1],[2],[3],[4]")
    assert status == 1
    assert re.findall(r"job (\d) failed: ZeroDivisionError", err) == ["1", "3"]
    assert 'flaky.py", line 2' in err
    assert [bool(row["error"]) for row in table(tmp_path, "jobs.csv")] == [False, True] * 2
    assert out.count("ZeroDivisionError") == 2


def test_sigterm_ends_a_sweep_on_ray_and_keeps_what_was_found(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import pathlib, time\n"
        "def cost(x):\n    pathlib.Path('begun').touch()\n    time.sleep(0.01)\n    return x[0]\n"
    )
    words = "-m problem=custom problem.objective=slow.py:cost problem.bounds=[[0,1]] seed=1,2,3"
    with subprocess.Popen([COMMAND, *words.split()], cwd=tmp_path) as sweep:
        try:
            wait_until((tmp_path / "begun").exists)
            family = psutil.Process(sweep.pid).children(recursive=True)
        finally:
            sweep.send_signal(signal.SIGTERM)
    assert sweep.returncode == 130
    (job,) = table(tmp_path, "jobs.csv")
    assert job["stop"] == "interrupted"
    assert 0 <= float(job["fun"]) < 1
    assert [run.info.status for run in runs_in(tmp_path / "mlflow.db")] == ["KILLED"] * 2
    wait_until(lambda: not alive(family))


def test_a_relaunch_skips_finished_jobs(islands_here, tmp_path):
    (tmp_path / "counted.py").write_text(
        "def cost(x):\n    with open('calls', 'a') as file:\n"
        "        file.write('.')\n    return x[0]\n"
    )
    words = (
        "-m problem=custom problem.objective=counted:cost problem.bounds=[[0,1]] checkpoint=kept"
    )
    for seeds, calls in (("1,2", 20), ("1,2,3", 30)):
        assert islands_here(*words.split(), "max_evals=10", f"seed={seeds}")[0] == 0
        assert len((tmp_path / "calls").read_text()) == calls
