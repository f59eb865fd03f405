import base64
import csv
import http.server
import json
import re
import signal
import subprocess
import threading
import urllib.request

import psutil
import pytest

from tests.support import browser, manual
from tests.support.mlflow_store import artifacts_of, runs_in
from tests.support.processes import COMMAND, alive, command, wait_until

pytestmark = pytest.mark.slow


def table(folder, name):
    (path,) = folder.glob(f"multirun/*/*/{name}")
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """The sweep of the tutorial and the README, with fewer iterations."""
    folder = tmp_path_factory.mktemp("sweep")
    words = manual.commands("docs/tutorial-sweep.md")[0]
    done = command(*words, "max_iter=20", "hydra.job.chdir=true", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_a_sweep_nests_its_runs_and_starts_ray_once(swept):
    folder, _ = swept
    runs = runs_in(folder / "mlflow.db")
    (parent,) = [run.info for run in runs if "mlflow.parentRunId" not in run.data.tags]
    children = [
        run.data for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.run_id
    ]
    assert (len(children), parent.status) == (18, "FINISHED")
    assert parent.run_name == "sweep K=2,16,128 nu=16,128 seed=1,2,3"
    starts = sorted(child.metrics["startup_seconds"] for child in children)
    assert sum(starts[:-1]) < starts[-1]
    tiny = [child for child in children if (child.params["K"], child.params["nu"]) == ("2", "16")]
    assert [child.metrics["speedup"] < 1 for child in tiny] == [True] * 3  # too small for Ray
    expected = {"sweep.csv", "jobs.csv", "speedup.png", "convergence.png"}
    expected.add("convergence-by-evaluations.png")
    assert artifacts_of(folder / "mlflow.db", parent.run_id) == expected


def test_a_sweep_ends_with_averages_over_seeds(swept):
    folder, out = swept
    results = [json.loads(path.read_text()) for path in folder.glob("multirun/*/*/*/result.json")]
    rows = table(folder, "sweep.csv")
    assert [(int(row["K"]), int(row["nu"])) for row in rows] == [
        (k, nu) for k in (2, 16, 128) for nu in (16, 128)
    ]
    for row in rows:
        seeds = [
            r["fun"]
            for r in results
            if (r["n_islands"], r["island_size"]) == (int(row["K"]), int(row["nu"]))
        ]
        assert float(row["mean_fun"]) == pytest.approx(sum(seeds) / 3)
    assert "mean speedup" in out
    assert "of 18 jobs are too small for Ray" in out


@pytest.fixture(scope="module")
def dashboard(swept):
    """The address that the printed command serves, and its processes."""
    folder, out = swept
    assert "dashboard mlflow.db" in out
    words = [COMMAND, *manual.commands("docs/tutorial-sweep.md")[1], "--port", "0"]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            server, page = re.fullmatch(r"Open (.*)(/#.*)\n", process.stdout.readline()).groups()
            family = psutil.Process(process.pid).children(recursive=True)
            yield server, page, family
        finally:
            process.terminate()
    wait_until(lambda: not alive(family))


def test_the_printed_command_serves_the_dashboard_on_loopback(swept, dashboard):
    server, page, family = dashboard
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    query = "/api/2.0/mlflow/experiments/get-by-name?experiment_name=islands"
    experiment = json.load(direct.open(server + query))["experiment"]
    assert page in swept[1]
    assert page.startswith(f"/#/experiments/{experiment['experiment_id']}/runs")
    assert {s.laddr.ip for each in family for s in each.net_connections("inet")} == {"127.0.0.1"}


needs_browser = pytest.mark.skipif(not browser.DRIVER, reason=".ci/run installs chromium")


def rows_once_shown(page, names):
    def shown():
        rows = browser.runs_table(page)
        return all("best" in rows.get(name, ()) for name in names) and rows

    return wait_until(shown, 120)


def open_charts(page, count):
    page.find_element("xpath", "//label[.//input[@value='CHART']]").click()
    wait_until(lambda: sum(bool(c["points"]) for c in browser.charts(page)) >= count, 120)
    return browser.charts(page)


@needs_browser
def test_the_dashboard_opens_on_the_winner_and_one_click_shows_the_charts(swept, dashboard):
    jobs = {f"K={j['K']} nu={j['nu']} seed={j['seed']}": j for j in table(swept[0], "jobs.csv")}
    ranked = sorted(jobs, key=lambda name: float(jobs[name]["fun"]))
    with browser.chromium() as page:
        page.set_window_size(1280, 940)  # which leaves 800 for the page
        page.get("".join(dashboard[:2]))
        assert rows_once_shown(page, ranked[:3])[ranked[0]]["rank"] == "1"
        page.set_window_size(1900, 2000)
        page.find_element("xpath", "//button[.='Override saved view']").click()
        page.refresh()
        rows = rows_once_shown(page, jobs)
        for name, job in jobs.items():
            assert (rows[name]["K"], rows[name]["nu"]) == (job["K"], job["nu"])
            assert (rows[name]["dim"], int(rows[name]["rank"])) == ("50", ranked.index(name) + 1)
            assert float(rows[name]["best"]) == pytest.approx(float(job["fun"]))
            assert rows[name]["speed-up"] == f"{float(job['speedup']):.2f}"
        by_evaluations, by_iteration, speedup = open_charts(page, 3)[:3]
    for chart, x_axis in ((by_iteration, "linear"), (by_evaluations, "log")):
        assert (chart["x"], chart["y"]) == (x_axis, "linear")
        assert set(chart["points"]) == {21}  # whole curves, and no lone dot
        assert len(chart["points"]) % len(jobs) == 0  # none is the parent's
    assert speedup == {"x": "linear", "y": "category", "points": [18]}


@needs_browser
def test_tiny_and_negative_values_that_are_logged_over_http_can_be_read(dashboard, tmp_path):
    (tmp_path / "bowl.py").write_text("def cost(x, low):\n    return x @ x + 1.1e-13 + low\n")
    words = "-m problem.objective=bowl.py:cost problem.bounds=[[-1,2]] executor=local max_evals=500"
    words += f" problem.args=[0],[-40.00025] tracking={dashboard[0]} experiment=remote"
    done = command(*words.split(), cwd=tmp_path, no_proxy="127.0.0.1")
    assert done.returncode == 0, done.stderr
    assert "-40.0002" in done.stdout
    with browser.chromium() as page:
        page.set_window_size(1900, 2000)
        page.get(re.search(r"http://\S+#\S+", done.stdout)[0])

        def values():
            return {row.get("best") for row in browser.runs_table(page).values()}

        wait_until(lambda: values() >= {"1.1000e-13", "-40.00025"}, 120)
        axes = [chart["y"] for chart in open_charts(page, 3)]
        assert set(axes) - {"category"} == {"linear"}  # the speed-ups are bars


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


class Refusing(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append(self.headers["Authorization"])
        self.send_error(403)


@pytest.mark.parametrize("in_file", [False, True])
def test_a_password_reaches_the_server_and_is_neither_printed_nor_saved(tmp_path, in_file):
    with http.server.HTTPServer(("127.0.0.1", 0), Refusing) as server:
        server.seen = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        uri = f"http://me:s3cret!@127.0.0.1:{server.server_port}"
        (tmp_path / "run.yaml").write_text(f"tracking: {uri}")
        words = ["--config", "run.yaml"] if in_file else [f"tracking={uri}"]
        done = command("-m", "seed=1,2", *words, cwd=tmp_path, no_proxy="127.0.0.1")
        server.shutdown()
    assert set(server.seen) == {f"Basic {base64.b64encode(b'me:s3cret!').decode()}"}
    assert (done.returncode, "cannot log to MLflow" in done.stderr) == (1, True)
    written = [path.read_bytes() for path in tmp_path.glob("multirun/**/*.*") if path.is_file()]
    assert len(written) > 6
    assert b"s3cret" not in b"".join(written) + (done.stdout + done.stderr).encode()
