import csv
import io
import json

import numpy as np
import pytest

from islands import minimize
from islands.reporting import tables
from tests.support.results import BOX, squares


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(word))


def test_result_json_holds_the_scalars_x_and_a_version(tmp_path):
    result = minimize(squares, BOX, method="pso", max_iter=9, output=tmp_path / "new")
    saved = strict_json(tmp_path / "new" / "result.json")
    assert saved["format_version"] == 1
    assert saved["x"] == result.x.tolist()
    for name in ("fun", "nit", "nfev", "success", "message", "seed"):
        assert saved[name] == result[name]
    history = np.genfromtxt(tmp_path / "new" / "history.csv", delimiter=",", names=True)
    assert history["best_f"].tolist() == result.history["best_f"].tolist()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e308, 5e-324])
def test_any_value_gives_valid_json_and_a_plot(tmp_path, value):
    def fun(x):
        return value

    fun.__name__ = r"$\not{maths$"
    minimize(fun, BOX, method="pso", max_iter=2, output=tmp_path)
    assert strict_json(tmp_path / "result.json")["fun"] == (value if np.isfinite(value) else None)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_text_stays_text_in_a_spreadsheet():
    written = tables.to_csv([{"a": "=1+1", "b": "-2.5", "c": -3, "d": "x,\ny"}]).decode()
    assert list(csv.reader(io.StringIO(written)))[1] == ["'=1+1", "-2.5", "-3", "x,\ny"]
