"""Ordered values, steps, many options, and options that bring their own variables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from islands import Choice, Integer, Optimizer, Ordered, Real, SettingError, minimize
from islands.reporting.tables import columns_to_csv
from tests.support.results import Recorder

KERNEL = Choice({"rbf": {"gamma": Real(0.01, 10, log=True)}, "linear": {}})
MODELS = {
    "model": Choice(
        {"svr": {"C": Real(0, 2, step=0.1), "kernel": KERNEL}, "knn": {"k": Integer(1, 21, step=4)}}
    ),
    "size": Ordered(["S", "M", "L"]),
}


def loss(p):
    extra = ["M", "S", "L"].index(p["size"])
    if p["model"] == "knn":
        return 1 + p["k"] / 10 + extra
    return (p["C"] - 0.7) ** 2 + (np.log(p["gamma"]) ** 2 if p["kernel"] == "rbf" else 0.5) + extra


def assert_valid(p):
    own = (
        {"k"}
        if p["model"] == "knn"
        else {"C", "kernel"} | ({"gamma"} if p["kernel"] == "rbf" else set())
    )
    assert p.keys() == {"model", "size"} | own
    assert p.get("k", 1) in range(1, 22, 4)
    assert p.get("C", 0) in [n / 10 for n in range(21)]


@settings(max_examples=12)
@given(
    st.sampled_from(["auto", "pso", "cmaes"]),
    st.sampled_from([{}, {"concurrency": 8}, {"asynchronous": True}]),
    st.integers(0, 99),
)
@pytest.mark.slow
def test_each_point_has_its_active_variables_and_comes_once(method, pace, seed):
    fun = Recorder(loss)
    result = minimize(fun, MODELS, method=method, max_evals=80, record=True, seed=seed, **pace)
    for point in [*fun.points, result.x]:
        assert_valid(point)
    assert len(set(map(repr, fun.points))) == len(fun.points) == result.nfev
    assert method != "auto" or result.nfev == 80
    table = pd.DataFrame(result.evaluations)
    assert (table.k.isna() == (table.model == "svr")).all()
    assert (table.kernel.isna() == (table.model == "knn")).all()


def test_the_best_branch_is_found_and_its_table_reads_back(tmp_path):
    result = minimize(loss, MODELS, max_evals=120, record=True, seed=0)
    assert result.x == {
        "model": "svr",
        "C": 0.7,
        "kernel": "rbf",
        "gamma": pytest.approx(1, abs=0.05),
        "size": "M",
    }
    (tmp_path / "runs.csv").write_bytes(columns_to_csv(result.evaluations))
    assert Optimizer(MODELS, earlier=tmp_path / "runs.csv").result().x == pytest.approx(result.x)


def test_they_can_be_asked_and_told():
    optimizer = Optimizer(MODELS, max_evals=40, seed=0)
    while not optimizer.done:
        points = optimizer.ask(4)
        list(map(assert_valid, points))
        optimizer.tell(points, list(map(loss, points)))
    assert optimizer.result().fun == loss(optimizer.result().x)


def test_a_thousand_options_are_searched_and_labels_change_nothing():
    costs = np.random.default_rng(0).random(1000)

    def search(labels):
        index = {label: n for n, label in enumerate(labels)}
        space = {"part": Choice(labels), "a": (-1, 1)}
        return minimize(
            lambda p: costs[index[p["part"]]] + p["a"] ** 2, space, max_evals=100, seed=0
        )

    named, numbered = search([f"R{-n}" for n in range(1000)]), search(list(range(1000, 0, -1)))
    assert named.fun == numbered.fun < 0.1


@pytest.mark.parametrize(
    "make",
    [
        lambda: Real(0, 1, step=0),
        lambda: Integer(0, 9, step=1.5),
        lambda: Ordered([]),
    ],
)
def test_a_bad_variable_is_refused(make):
    with pytest.raises(SettingError):
        make()
