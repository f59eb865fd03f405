"""Named variables, log scales, choices and open sides."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, rosen

from islands import Choice, Integer, Real, SettingError, minimize, multistart, read_evaluations
from islands.problems.space_parsing import parse_space
from tests.support.methods import QUICK_METHODS
from tests.support.mlflow_store import runs_in
from tests.support.processes import command

SPACE = {
    "rate": Real(1e-6, 1, log=True),
    "layers": Integer(1, 8),
    "solver": Choice(["lu", "=cg", None]),
    "weight": (0, 1),
}


def cost(p):
    assert (type(p["layers"]), 1e-6 <= p["rate"] <= 1) == (int, True)
    rest = abs(p["layers"] - 3) + (p["solver"] != "=cg") + (p["weight"] - 0.3) ** 2
    return (math.log10(p["rate"]) + 4) ** 2 + rest


@pytest.mark.slow
@pytest.mark.parametrize("method", QUICK_METHODS)
def test_every_method_takes_names_and_gives_the_same_on_processes(method):
    start = {"rate": 1e-3, "layers": 2, "solver": None, "weight": 0.5}
    keywords = {"method": method, "x0": start, "max_evals": 300, "seed": 1, "record": True}
    result = minimize(cost, SPACE, **keywords)
    assert result.fun == cost(result.x) <= cost(start)
    first = {name: result.evaluations[name][0] for name in SPACE}
    assert first == start | {"rate": pytest.approx(1e-3)} or method == "auto"
    assert minimize(cost, SPACE, executor="processes", **keywords).x == result.x


@pytest.mark.slow
def test_names_are_in_files_failures_and_mlflow(tmp_path):
    def fun(p):
        return 1 / 0 if p["layers"] == 8 else cost(p)

    where = {"output": tmp_path, "checkpoint": tmp_path, "tracking": str(tmp_path / "mlflow.db")}
    result = minimize(fun, SPACE, max_evals=3000, seed=0, on_error="skip", record=True, **where)
    near = {"rate": pytest.approx(1e-4, rel=0.01), "weight": pytest.approx(0.3, rel=0.01)}
    assert result.x == near | {"layers": 3, "solver": "=cg"}
    assert result.failures[0][0]["layers"] == 8
    assert json.loads((tmp_path / "result.json").read_text())["x"] == result.x
    assert json.loads(runs_in(tmp_path / "mlflow.db")[0].data.tags["x"]) == result.x
    assert set(read_evaluations(tmp_path)["solver"]) == {"lu", "=cg", None}
    assert ",=cg" not in (tmp_path / "evaluations.csv").read_text()
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, SPACE, seed=0)
    assert "'layers': 8" in caught.value.__notes__[0]


@pytest.mark.slow
def test_batches_and_constraints_see_the_users_units():
    space = {"a": Real(1e-3, 1e3, log=True), "f": Choice([np.cos, np.square]), "b": (0, 5)}

    def fun(p):
        return np.array([f(a) for f, a in zip(p["f"], p["a"], strict=True)]) + p["b"]

    limits = [LinearConstraint([1, 0, 0], ub=4), {"type": "ineq", "fun": lambda p: p["b"] - 1}]
    result = minimize(fun, space, batch=True, constraints=limits, max_evals=4000, seed=0)
    assert result.x == pytest.approx({"a": np.pi, "f": np.cos, "b": 1}, abs=0.02)


def test_a_log_scale_finds_small_constants():
    def misfit(p):
        return sum((math.log(p[name] / true)) ** 2 for name, true in (("a", 3e-9), ("b", 2e-4)))

    space = dict.fromkeys("ab", Real(1e-12, 1e3, log=True))
    assert (
        multistart(misfit, space, starts=5, f_opt=0, max_evals=1000, executor="local").probability
        == 1
    )


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.floats(-1e9, 1e9))
def test_numbers_stay_in_range_and_survive_the_way_back(seed, centre):
    variables = {**SPACE, "open": Real(), "count": Integer(1, 1000, log=True)}
    start = {"rate": 1, "layers": 1, "solver": "lu", "weight": 0, "open": centre, "count": 1}
    space = parse_space(variables, start, None)
    box = space.box()
    points = np.random.default_rng(seed).uniform(box.lower, box.upper, (20, box.dim))
    numbers = space.numbers(np.concatenate([points, [box.lower, box.upper]]))
    assert ((space.low <= numbers) & (numbers <= space.high) & np.isfinite(numbers)).all()
    again = space.numbers(space.coordinates(numbers))
    np.testing.assert_allclose(again, numbers, rtol=1e-9, atol=1e-12 * abs(centre))


def test_no_option_is_favoured_by_its_place():
    space = {"c": Choice(range(5)), "x": (0, 1)}
    table = minimize(
        lambda p: 0.0, space, method="pso", island_size=500, max_iter=0, seed=0, record=True
    )
    assert np.ptp(np.bincount(table.evaluations["c"].astype(int))) < 100


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, [(-1e12, 1e12)] * 4, [(0, None), (None, np.inf)] * 2])
@pytest.mark.parametrize("seed", range(3))
def test_open_and_huge_bounds_are_searched_at_the_scale_of_x0(bounds, seed):
    result = minimize(rosen, bounds, x0=[0.5] * 4, max_evals=10_000, seed=seed)
    assert (result.success, result.fun < 1e-8, result.fun) == (True, True, rosen(result.x))


def test_a_fall_without_limit_is_reported():
    result = minimize(lambda x: x[0] ** 2 - x[1], x0=[1, 1], max_evals=3000, seed=0)
    assert (result.success, np.isfinite(result.x).all()) == (False, True)
    assert "fall without limit along x1" in result.message


@pytest.mark.parametrize("method", ["auto", "pso", "hmec"])
def test_a_small_discrete_space_is_searched_through_once(method, tmp_path):
    seen = []
    keywords = {"method": method, "integrality": True, "max_evals": 30_000, "checkpoint": tmp_path}
    result = minimize(
        lambda x: seen.append(tuple(x)) or x[0] - x[1], [(1, 6), (0, 9.5)], **keywords
    )
    assert (len(seen), len(set(seen)), result.stop, result.fun) == (60, 60, "exhausted", -8)
    named = minimize(
        lambda p: p["n"] + len(p["s"]), {"n": Integer(1, 9, log=True), "s": Choice(["ab", "c"])}
    )
    assert (named.nfev, named.x, named.success) == (18, {"n": 1, "s": "c"}, True)


@pytest.mark.parametrize(
    ("bounds", "keywords", "words"),
    [
        ({"a": (0, None)}, {}, "open side, which needs x0"),
        ({"a": ["lu", "cg"]}, {}, "variable 'a': it must be"),
        ({"a": {"low": 0, "high": 1, "log": True}}, {}, "above 0"),
        ({"a": Integer(0.2, 0.8)}, {}, "no allowed value"),
        ({"fun": (0, 1)}, {}, "name of a column"),
        ({"a": (0, 1)}, {"x0": {"b": 1}}, "'[ab]'"),
        ({"a": (0, 1)}, {"x0": {"a": 2}}, "outside"),
        ({"a": Choice("x y".split())}, {"x0": {"a": "z"}}, "'z' for 'a'"),
        ({"a": (0, 1)}, {"integrality": True}, "use Integer"),
    ],
)
def test_a_bad_space_is_refused(bounds, keywords, words):
    with pytest.raises(SettingError, match=words):
        minimize(lambda p: 1 / 0, bounds, **keywords)


@pytest.mark.slow
def test_the_command_reads_a_space_and_runs_it_on_ray(tmp_path):
    (tmp_path / "model.py").write_text(
        "def gain(p): return p['n'] * (p['s'] == 'cg'), [p['r'] - 0.1]"
    )
    (tmp_path / "run.yaml").write_text(
        """
problem:
  objective: model.py:gain
  bounds:
    r: {low: 1e-6, high: 1, log: true}
    n: {low: 1, high: 8, integer: true}
    s: {choice: [lu, cg]}
maximize: true
n_constraints: 1
max_evals: 400
tracking: false
"""
    )
    done = command("--config", "run.yaml", "seed=1", cwd=tmp_path)
    assert (done.returncode, "n=8, s=cg" in done.stdout) == (0, True), done.stdout + done.stderr
    (table,) = tmp_path.glob("outputs/**/evaluations.csv")
    again = command(
        "--config", "run.yaml", f"earlier={table}", "max_evals=1", "executor=local", cwd=tmp_path
    )
    assert "n=8, s=cg" in again.stdout, again.stderr


def test_bounds_may_be_an_iterator_beside_x0():
    assert minimize(rosen, zip([0, 0], [2, 2], strict=True), x0=[1, 1], max_evals=9).fun == 0


def test_a_space_with_an_equality_is_searched_through_without_repeats():
    three = LinearConstraint(np.ones(8), 3, 3)
    result = minimize(np.arange(8).dot, [(0, 1)] * 8, integrality=True, constraints=three)
    assert (result.nfev, result.fun) == (math.comb(8, 3), 3)
