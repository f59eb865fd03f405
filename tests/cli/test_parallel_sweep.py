"""A sweep whose jobs run side by side, and its results on another machine."""

import csv
import json
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from islands import minimize
from islands.reporting import store
from tests.support.mlflow_store import runs_in
from tests.support.processes import command

pytestmark = pytest.mark.slow

MODEL = """
import os, time
from pathlib import Path

def cost(x, folder, fails):
    if fails:
        raise ValueError("the solver diverged")
    Path(folder, f"{os.getpid()}.pid").touch()
    deadline = time.monotonic() + 60
    while len(list(Path(folder).glob("*.pid"))) < 2:
        assert time.monotonic() < deadline, "no other job runs"
        time.sleep(0.05)
    return float(x @ x)
"""


def test_jobs_run_side_by_side_and_a_copy_of_the_results_keeps_its_plots(tmp_path):
    head = tmp_path / "head"
    head.mkdir()
    (head / "model.py").write_text(MODEL)
    words = ["-m", "problem=custom", "problem.objective=model.py:cost", "problem.bounds=[[-1,2]]"]
    words += [f"problem.args=['{head}',0],['{head}',1]", "seed=1,2", "max_evals=40"]
    words += ["method=auto"]
    done = command(*words, "parallel=true", "resources={CPU: 0.5}", cwd=head)
    assert done.returncode == 1, done.stderr
    (table,) = head.glob("multirun/**/jobs.csv")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    for row in rows[:2]:
        alone = minimize(lambda x: float(x @ x), [(-1, 2)], seed=int(row["seed"]), max_evals=40)
        assert (json.loads(row["x"]), row["speedup"]) == (alone.x.tolist(), "")
        assert (table.parent / row["job"] / "result.json").exists()
    assert ["diverged" in row["error"] for row in rows] == [False, False, True, True]

    laptop = Path(shutil.move(head, tmp_path / "my laptop"))
    with store.opened(store.resolve_uri(str(laptop / "mlflow.db"))) as opened:  # as the dashboard
        opened.wait(opened.send("latest_experiment"), 120)
    runs = runs_in(laptop / "mlflow.db")
    assert len(runs) == 3
    for run in runs:
        assert "speedup" not in run.data.metrics
        assert list(Path(unquote(urlsplit(run.info.artifact_uri).path)).glob("*.png"))


@pytest.mark.parametrize(
    ("words", "expected"),
    [(["seed=1"], "add -m"), (["-m", "seed=1,2", "checkpoint=c"], "checkpoint does not go")],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, words, expected):
    done = command(*words, "parallel=true", "tracking=false", cwd=tmp_path)
    assert done.returncode
    assert expected in done.stderr
