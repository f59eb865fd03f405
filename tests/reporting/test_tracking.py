import contextlib
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import warnings

import numpy as np
import psutil
import pytest

import islands
from islands import SettingError, Tracking, minimize, problems
from islands.reporting import tracked_run, tracker
from tests.support.mlflow_store import artifacts_of, client_of, runs_in
from tests.support.processes import python, wait_until
from tests.support.results import BOX, squares

pytestmark = pytest.mark.usefixtures("shared_session")


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return tmp_path_factory.mktemp("café store") / "mlflow.db"


@pytest.fixture(autouse=True)
def away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_logs_its_params_series_times_and_plot(database, monkeypatch):
    monkeypatch.setattr(tracker, "_BATCH_SECONDS", 0.0)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{database}")
    settings = {
        "method": "pso",
        "n_islands": 3,
        "island_size": 9,
        "season_length": 20,
        "max_iter": 300,
    }
    result = minimize(problems.rastrigin(5), tracking=True, callback=lambda r: None, **settings)
    client = client_of(database)
    run = client.get_run(result.mlflow_run_id)
    assert run.info.status == "FINISHED"
    assert [run.data.params[name] for name in ("K", "nu", "dim", "T_mig")] == ["3", "9", "5", "20"]
    assert run.data.params["method.neighbourhood"] == "clique"
    assert run.data.params["seed"] == str(result.seed)
    for name in ("speedup", "evals_per_second", "compute_seconds", "migration_seconds"):
        assert run.data.metrics[name] == result[name] > 0
    assert run.data.tags["islands.format_version"] == "1"
    series = sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, "best_f"))
    assert series == result.history[["iteration", "best_f"]].tolist()
    assert artifacts_of(database, run.info.run_id) == {"convergence.png", "result.json", "x.json"}


def test_own_problems_have_no_baseline_and_long_bounds_become_an_artifact(database):
    bounds = [(0, 1 + i) for i in range(2000)]
    result = minimize(squares, bounds, method="pso", max_iter=1, tracking=str(database))
    assert "estimate" in client_of(database).get_run(result.mlflow_run_id).data.tags["speedup"]
    assert "problem.bounds.json" in artifacts_of(database, result.mlflow_run_id)


def test_failed_and_interrupted_runs_are_marked(database):
    where = Tracking(uri=str(database), experiment="ends")
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, method="pso", tracking=where)
    minimize(
        squares,
        BOX,
        method="pso",
        tracking=where,
        callback=lambda r: os.kill(os.getpid(), signal.SIGINT),
    )
    assert sorted(run.info.status for run in runs_in(database, "ends")) == ["FAILED", "KILLED"]


@pytest.mark.slow
def test_a_frozen_store_neither_holds_up_nor_loses_the_run(database, tmp_path, monkeypatch):
    def freeze(state):
        for child in psutil.Process().children():
            if "reporting.writer" in " ".join(child.cmdline()):
                child.suspend()

    monkeypatch.setattr(tracker, "_BATCH_SECONDS", 0.0)
    monkeypatch.setattr(tracked_run, "_FLUSH_SECONDS", 0.5)
    with pytest.warns(RuntimeWarning, match="incomplete"):
        result = minimize(
            squares, BOX, method="pso", tracking=str(database), callback=freeze, output=tmp_path
        )
    assert result.nit == 1000
    assert (tmp_path / "result.json").exists()
    assert minimize(squares, BOX, method="pso", max_iter=1, tracking=str(database)).mlflow_run_id


def test_a_dead_server_is_reported_before_any_work(monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(SettingError, match="cannot log to MLflow") as caught:
            minimize(lambda x: 1 / 0, BOX, method="pso", tracking=uri)
    assert "secret" not in str(caught.value)


@pytest.mark.slow
def test_eight_processes_can_start_on_one_new_store(tmp_path):
    program = "import islands; islands.minimize(sum, [(0, 1)], max_iter=1, tracking=True)"
    started = [subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path) for _ in range(8)]
    assert [process.wait() for process in started] == [0] * 8
    assert [run.info.status for run in runs_in(tmp_path / "mlflow.db")] == ["FINISHED"] * 8


@pytest.mark.slow
def test_a_writer_that_dies_is_replaced(database):
    def kill(state):
        for child in psutil.Process().children():
            if "reporting.writer" in " ".join(child.cmdline()):
                child.kill()
                wait_until(lambda child=child: child.status() == psutil.STATUS_ZOMBIE)

    where = Tracking(uri=str(database), experiment="replaced")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a batch may have been on its way
        minimize(squares, BOX, method="pso", max_iter=50, tracking=where, callback=kill)
    assert [run.info.status for run in runs_in(database, "replaced")] == ["FINISHED"]


def test_final_numbers_stand_at_step_zero_and_the_problem_is_named(database):
    def cost(x, scale, table):
        return scale * squares(x)

    args = (2.5, np.zeros((100, 3)))
    result = minimize(cost, BOX, args, method="pso", max_iter=9, tracking=str(database))
    client = client_of(database)
    run = client.get_run(result.mlflow_run_id)
    steps = {
        name: sorted(m.step for m in client.get_metric_history(run.info.run_id, name))
        for name in run.data.metrics
    }
    assert run.data.metrics["log10_gap"] == pytest.approx(np.log10(result.fun))
    assert steps.pop("best_f") == steps.pop("log10_gap") == list(range(10))
    for name in ("best_f_by_evaluations", "log10_gap_by_evaluations"):
        assert steps.pop(name) == result.history["evaluations"].tolist()
    assert {step for each in steps.values() for step in each} == {0}
    assert run.data.params["problem.args"] == "[2.5, '<ndarray of (100, 3)>']"
    assert run.data.params["problem.objective"] == f"{__file__}:{cost.__qualname__}"


@pytest.mark.slow
def test_what_the_caller_set_up_in_mlflow_holds_unless_an_experiment_is_named(database, tmp_path):
    program = f"""
        import os, mlflow, islands

        def place(**named):
            tracking = islands.Tracking(**named)
            result = islands.minimize(sum, [(0, 0)], method="pso", tracking=tracking)
            run = mlflow.get_run(result.mlflow_run_id)
            name = mlflow.get_experiment(run.info.experiment_id).name
            print(name, run.data.tags.get("mlflow.parentRunId") == outer)

        mlflow.set_tracking_uri("sqlite:///{database}")
        outer = ""
        with islands.session():
            os.environ["MLFLOW_EXPERIMENT_NAME"] = "variable"
            place()
            del os.environ["MLFLOW_EXPERIMENT_NAME"]
            mlflow.set_experiment("chosen")
            place()
            with mlflow.start_run(experiment_id="0") as active:
                outer = active.info.run_id
                place()
                place(experiment="islands")
                assert mlflow.active_run().info.run_id == outer
    """
    places = python(program, tmp_path).splitlines()
    assert places == ["variable False", "chosen False", "Default True", "islands False"]


def test_the_error_of_a_noisy_value_is_logged(database):
    rng = np.random.default_rng(0)
    keywords = {"noisy": True, "method": "pso", "max_evals": 400, "tracking": str(database)}
    result = minimize(lambda x: squares(x) + rng.normal(), BOX, **keywords)
    metrics = client_of(database).get_run(result.mlflow_run_id).data.metrics
    assert (metrics["best_f"], metrics["fun_error"]) == (result.fun, result.fun_error)


@pytest.mark.slow
def test_a_store_in_a_folder_with_a_percent_sign_stays_there(tmp_path):
    (folder := tmp_path / "top%10").mkdir()
    islands.minimize(lambda x: x[0], [(0, 1)], max_evals=50, tracking=str(folder / "mlflow.db"))
    assert [each.name for each in tmp_path.iterdir()] == ["top%10"]
    with contextlib.closing(sqlite3.connect(folder / "mlflow.db")) as store:
        assert store.execute("SELECT status FROM runs").fetchall() == [("FINISHED",)]
    assert list(folder.glob("mlartifacts/*/artifacts/result.json"))
