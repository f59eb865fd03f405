"""Sweeps with Hydra's own joblib launcher and Optuna sweeper."""

import os
import sys
from pathlib import Path

import pytest
import yaml

from tests.cli.test_sweep import table
from tests.support.mlflow_store import runs_in
from tests.support.processes import command

pytestmark = pytest.mark.slow

# The sweeper needs an older Optuna than the benchmarks do, so `make test` installs it apart.
SWEEPER = Path(sys.prefix, "optuna-sweeper")
MODEL = """
def cost(x, lowest):
    if lowest == 4:
        raise ValueError("the solver | diverged <b>")
    return lowest + x[0]
"""
OWN = ["-m", "problem.objective=model.py:cost", "problem.bounds=[[0,0]]", "executor=local"]


def parent_and_jobs(folder, experiment="islands"):
    runs = runs_in(folder / "mlflow.db", experiment)
    (parent,) = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    nested = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    return parent, {run.info.run_name: run for run in nested}


def test_joblib_runs_the_jobs_and_a_failure_counts(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    words = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "problem.args=[3],[4],[2]"]
    done = command(*OWN, *words, cwd=tmp_path, MLFLOW_EXPERIMENT_NAME="mine")
    assert done.returncode == 1, done.stderr
    assert "job 1 failed: ValueError" in done.stderr
    assert [row["fun"] for row in table(tmp_path, "jobs.csv")] == ["3.0", "", "2.0"]
    assert "mean value" in done.stdout
    parent, jobs = parent_and_jobs(tmp_path, "mine")
    statuses = [jobs[f"problem.args=[{n}]"].info.status for n in (3, 4, 2)]
    assert statuses == ["FINISHED", "FAILED", "FINISHED"]
    assert (parent.info.status, parent.data.metrics["best_f"]) == ("FAILED", 2)
    rows = parent.data.tags["mlflow.note.content"].splitlines()
    assert len({row.count("|") for row in rows}) == 1
    assert (len(rows), "<b>" in rows[3], "diverged" in rows[3]) == (5, False, True)


@pytest.mark.skipif(not SWEEPER.exists(), reason="`make test` installs the sweeper")
def test_optuna_gets_each_jobs_value_and_goes_on_after_a_failure(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "run.yaml").write_text("problem: {objective: 'model.py:cost', args: [0]}")
    words = ["hydra/sweeper=optuna", "hydra.sweeper.sampler.seed=1", "hydra.sweeper.n_trials=6"]
    words += ["--config", "run.yaml"]
    path = os.pathsep.join([str(SWEEPER), *filter(None, [os.environ.get("PYTHONPATH")])])
    done = command(*OWN, *words, "problem.args.0=choice(3,4,2)", cwd=tmp_path, PYTHONPATH=path)
    assert done.returncode == 1, done.stderr
    (found,) = tmp_path.glob("multirun/*/*/optimization_results.yaml")
    found = yaml.safe_load(found.read_text())
    assert (found["best_params"], found["best_value"]) == ({"problem.args.0": 2}, 2)
    values = {(row["problem.args.0"], row["fun"]) for row in table(tmp_path, "jobs.csv")}
    assert values == {("2", "2.0"), ("3", "3.0"), ("4", "")}
    parent, jobs = parent_and_jobs(tmp_path)
    assert (len(jobs), parent.data.tags["best_job"]) == (3, "problem.args.0=2")
    assert "mean value" in done.stdout
