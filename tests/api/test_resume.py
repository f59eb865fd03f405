"""A checkpoint is not continued with a function that has changed under its name."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from islands import SettingError, minimize
from tests.support.methods import QUICK_METHODS
from tests.support.mlflow_store import runs_in
from tests.support.results import BOX, squares

DATA = {"sign": 1.0, "limit": 1.0, "floor": 1.0}


@pytest.fixture(autouse=True)
def fresh_data():
    DATA.update(sign=1.0, limit=1.0, floor=1.0)


def model(x):
    return DATA["sign"] * (squares(x) + DATA["floor"])


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("method", QUICK_METHODS)
@pytest.mark.parametrize("factor", [-1.0, 1.000001])
def test_changed_data_is_refused_and_the_folder_left_alone(method, factor, tmp_path):
    call = {"method": method, "max_evals": 200, "checkpoint": tmp_path}
    first = minimize(model, BOX, **call)
    before = files_in(tmp_path)
    DATA["sign"] = factor
    with pytest.raises(SettingError, match=f"another objective.*{first.fun!r}"):
        minimize(model, BOX, **call)
    assert files_in(tmp_path) == before
    DATA["sign"] = 1.0
    assert minimize(model, BOX, **call).replayed == 1


@pytest.mark.parametrize("executor", ["local", "processes", "threads"])
def test_a_negated_lambda_is_found_out_even_at_a_minimum_of_zero(executor, tmp_path):
    def f(x):
        return float(x @ x)

    call = {"x0": [0, 0, 0], "method": "pso", "checkpoint": tmp_path, "executor": executor}
    assert minimize(lambda x: f(x), BOX, max_evals=50, **call).fun == 0
    with pytest.raises(SettingError, match="another objective"):
        minimize(lambda x: -f(x), BOX, max_evals=90, **call)


def test_a_changed_constraint_is_found_out(tmp_path):
    limit = NonlinearConstraint(lambda x: x[0] - DATA["limit"], 0, np.inf)
    minimize(model, BOX, constraints=limit, max_evals=900, checkpoint=tmp_path, seed=0)
    DATA["limit"] = 3.0
    with pytest.raises(SettingError, match="now gives inf"):
        minimize(model, BOX, constraints=limit, max_evals=900, checkpoint=tmp_path)


def test_another_machines_rounding_is_no_change(tmp_path):
    DATA["floor"] = 0.0
    call = {"method": "pso", "x0": [1e-9, 0, 0], "checkpoint": tmp_path, "seed": 0}
    minimize(lambda x: model(x) + (DATA["limit"] - 1), BOX, max_evals=50, **call)
    DATA["limit"] = np.nextafter(1.0, 2)  # a hundred times the best value
    assert minimize(lambda x: model(x) + (DATA["limit"] - 1), BOX, max_evals=90, **call).success


@pytest.mark.slow
def test_a_refusal_leaves_the_mlflow_run_as_it_was(tmp_path):
    call = {"max_evals": 50, "checkpoint": tmp_path / "kept", "tracking": str(tmp_path / "a.db")}
    minimize(model, BOX, **call)
    DATA["sign"] = 2.0
    with pytest.raises(SettingError, match="another objective"):
        minimize(model, BOX, **call)
    assert [run.info.status for run in runs_in(tmp_path / "a.db")] == ["FINISHED"]
