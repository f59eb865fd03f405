import csv
import os
import sys

import numpy as np
import pytest
from omegaconf import OmegaConf

from experiments import peers, scoring
from experiments.__main__ import run_study
from experiments.studies import cec2014
from tests.support.mlflow_store import artifacts_of, runs_in
from tests.support.processes import ROOT, run
from tests.support.results import Recorder


def quick(name, folder, **changes):
    study = OmegaConf.to_container(
        OmegaConf.load(ROOT / "experiments" / "conf" / "study" / f"{name}.yaml")
    )
    config = {
        "size": "quick",
        "executor": "local",
        "workers": None,
        "seed": 0,
        "tracking": False,
        "experiment": "x",
    }
    return run_study(
        {**config, "study": study | changes}, folder, {f"study.{key}" for key in changes}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plots", "claims"),
    [
        ("gipso", 9, 11),
        ("fips", 2, 6),
        ("distributed", 1, 4),
        ("hmec", 5, 5),
        ("gallery", 4, 0),
        ("rounds", 1, 0),
    ],
)
def test_a_quick_study_draws_its_plots_and_judges_each_claim(name, plots, claims, tmp_path):
    lab = quick(name, tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == plots
    assert len(lab.tables.get("claims", [])) == claims


def test_the_cec_protocol_resumes_and_keeps_other_settings_apart(tmp_path, monkeypatch):
    journal = str(tmp_path / "journal")
    first = quick("cec2014", tmp_path, journal=journal).tables["D10"]
    assert [row["function"] for row in first] == ["F1", "F23"]
    assert all(0 <= row["best"] <= row["median"] <= row["worst"] for row in first)
    assert first[1]["best"] > 0  # F1 may be solved within the budget, but not F23
    next((tmp_path / "journal").glob("*/23-*")).unlink()
    calls, one = [], cec2014._one
    monkeypatch.setattr(cec2014, "_one", lambda job: calls.append(job) or one(job))
    assert quick("cec2014", tmp_path, journal=journal).tables["D10"] == first
    assert len(calls) == 1
    assert (
        quick("cec2014", tmp_path, journal=journal, settings={"method": "mec"}).tables["D10"]
        != first
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "table", "rows"), [("compare_bbob", "n2", 13), ("compare_cec", "ranks-D10", 5)]
)
def test_a_comparison_runs_every_contender(name, table, rows, tmp_path):
    pytest.importorskip("pygmo")
    assert len(quick(name, tmp_path, journal=str(tmp_path / "journal")).tables[table]) == rows


def test_the_studies_of_noise_and_of_long_runs_have_their_peers(tmp_path):
    pytest.importorskip("scipy", "1.14", "COBYQA came with SciPy 1.14")
    tables = quick("noise", tmp_path).tables
    assert [row["LRA-CMA-ES"] > 0 for row in tables["functions"]] == [True, True]
    assert tables["bowls"][0]["auto"] < tables["bowls"][0]["random search"]
    pytest.importorskip("fcmaes")
    rows = quick("trajectories", tmp_path, journal=str(tmp_path / "journal")).tables["best"]
    assert [4.9 < row["median"] < 500 for row in rows] == [True] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "table", "column"),
    [("costly", "fits", "all"), ("trade_offs", "small", "all"), ("stragglers", "targets", "busy")],
)
def test_a_study_of_simulators_scores_each_contender(name, table, column, tmp_path):
    scores = [row[column] for row in quick(name, tmp_path).tables[table]]
    assert len(set(scores)) > 1
    assert 0 < min(scores) <= max(scores) <= 1


@pytest.mark.parametrize("name", ["SLSQP", "COBYQA", "lq-CMA-ES"])
def test_a_peer_for_small_budgets_spends_exactly_that(name):
    if name == "COBYQA":
        pytest.importorskip("scipy", "1.14", "COBYQA came with SciPy 1.14")
    fun = Recorder(lambda points: np.abs(points - 1).sum(axis=1))
    assert peers.best_value(name, fun, [(-5, 5)] * 2, 30, -1.0, 0) == np.min(fun.values)
    assert len(fun.values) == 30


@pytest.mark.slow
def test_bbob_on_ray_writes_cocos_data_and_report_offline_and_logs_its_scores(tmp_path, proxy):
    words = [sys.executable, "-m", "experiments", "study=bbob", "size=quick", "hydra.run.dir=out"]
    env = {**os.environ, "PYTHONPATH": str(ROOT), **proxy.variables}
    done = run([*words, "+study.settings.n_islands=3"], tmp_path, env)
    assert done.returncode == 0, done.stderr
    assert proxy.requests == []
    assert (tmp_path / "out" / "report" / "index.html").exists()
    (info,) = (tmp_path / "out" / "coco").glob("*f3*.info")
    assert ", 2:600|" in info.read_text()  # not solved, so all three islands spent the budget
    (logged,) = runs_in(tmp_path / "mlflow.db", "studies")
    (row,) = csv.DictReader((tmp_path / "out" / "scores.csv").read_text().splitlines())
    assert logged.data.metrics["targets"] == float(row["targets"]) > logged.data.metrics["area"] > 0
    assert "targets.png" in artifacts_of(tmp_path / "mlflow.db", logged.info.run_id)


def test_scores_worked_by_hand():
    board = scoring.Scoreboard(lambda values: values, f_opt=5.0)
    board(np.array([500.0] * 9 + [5 + 70]))  # the first target, 100, at evaluation 10
    board(np.array([500.0] * 89 + [5 + 20]))  # 63, 40 and 25 at evaluation 100
    assert scoring.targets(board.hits) == 4 / 51
    assert scoring.area(board.hits, 1000) == pytest.approx((2 / 3 + 3 * 1 / 3) / 51)
