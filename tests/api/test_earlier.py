"""Starting from earlier evaluations."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from islands import Choice, Earlier, Integer, Optimizer, Real, SettingError, minimize
from tests.api.test_pending import SPACE, every_method, shifted
from tests.support.processes import command
from tests.support.results import BOX, Recorder, assert_same_bits, squares


@pytest.mark.slow
@every_method
def test_a_table_starts_a_run_without_being_evaluated_again(method):
    first = minimize(shifted, BOX, method="pso", max_evals=400, seed=0, record=True)
    fun, keywords = Recorder(shifted), {"method": method, "max_evals": 60, "seed": 1}
    result = minimize(fun, BOX, earlier=first.evaluations, **keywords)
    old = {tuple(row) for row in zip(*(first.evaluations[f"x{d}"] for d in range(3)), strict=True)}
    assert result.fun <= first.fun
    check, *new = map(tuple, fun.points)
    assert (check, old & set(new)) == (tuple(first.x), set())
    assert result.nfev == len(fun.points) == 60
    elsewhere = minimize(shifted, BOX, earlier=first.evaluations, executor="processes", **keywords)
    assert_same_bits(elsewhere, result)


CLEAN = "dose,hours,salt,fun\n0.5,3,KCl,-1.25\n2.5,4,NaCl,7.5\n"


def started_from(path):
    result = Optimizer(SPACE, earlier=path, seed=0).result()
    return result.fun, result.x


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        f"```csv\n{CLEAN}```\n".encode(),
        CLEAN.replace("KCl", "\uff2b\uff23l").replace("0.5", "\uff10\uff0e\uff15").encode(),
        CLEAN.replace("7.5", "7\u00a0000.5").encode(),
        CLEAN.upper().replace(",", ", ").encode(),
        ("Trial 7, May\n\n" + CLEAN.replace("\n", "\n,,,\n") + "1,1,KCl,\n").encode(),
        b'note,fun,salt,hours,dose\n"a, b","-1,25",KCl,3,"0,5"\n',
    ],
)
def test_a_csv_file_reads_the_same_however_it_was_saved(data, tmp_path):
    (tmp_path / "data.csv").write_bytes(data)
    expected = {"dose": pytest.approx(0.5), "hours": 3, "salt": "KCl"}
    assert started_from(tmp_path / "data.csv") == (-1.25, expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("dose;hours;salt;fun\n0,5;3;KCl;1.200\n", "line 2: '1.200' stands beside decimal commas"),
        (CLEAN.replace("fun", "yield"), r"no column 'fun'.*Earlier\(columns="),
        (CLEAN.replace("fun", "fun,fun"), "more than one column"),
        (CLEAN.replace("2.5", "lots"), "line 3: 'lots' is not a number of 'dose'"),
        (CLEAN.replace("0.5", ""), "line 2: 'dose' has no value"),
        (CLEAN.replace(".", ","), "line 2: 6 cells under 4 columns"),
        (CLEAN.replace("7.5", '"7,500"'), "thousands"),
        (CLEAN.splitlines()[0], "no row"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(text, words, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(SettingError, match=words):
        started_from(tmp_path / "data.csv")


@pytest.mark.parametrize(
    ("fun", "bounds", "settings"),
    [
        (lambda x: 4 * shifted(x) + 7, BOX, {}),
        (lambda x: -shifted(x), BOX, {"maximize": True}),
        (lambda x: squares(x) + 3, BOX[:2], {}),
    ],
    ids=["mended", "other sign", "variable removed"],
)
def test_rows_of_another_function_only_suggest_where_to_start(fun, bounds, settings, tmp_path):
    old = minimize(shifted, BOX, max_evals=200, seed=0, record=True)
    call = {"earlier": old, "seed": 1, "record": True, "checkpoint": tmp_path, **settings}
    with pytest.warns(UserWarning, match="only suggest where to start"):
        first = minimize(fun, bounds, max_evals=40, **call)
    for result in (first, minimize(fun, bounds, max_evals=80, **call)):
        table = pd.DataFrame(result.evaluations)
        assert result.fun == fun(result.x)
        assert table.status.value_counts().to_dict() == {"stale": 200, "ok": result.nfev}
    assert Optimizer(bounds, earlier=table, **settings).result().fun == result.fun


class Solver:
    def __init__(self, cost):
        self.cost = cost


OPTIONS = {
    "instances": [Solver(1), Solver(0)],
    "lambdas": [lambda: 1, lambda: 0],
    "none": ["none", None],
    "None": [None, "None"],
    "flags": ["-o", "-O"],
    "numbers": [1, "1"],
    "missing": ["NA", ""],
}


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_each_option_comes_back_as_itself(options, tmp_path):
    def cost(p):
        return p["x"] ** 2 + (p["kind"] is options[0])

    space = {"kind": Choice(options), "x": (-1, 1)}
    first = minimize(cost, space, max_evals=80, seed=0, record=True, output=tmp_path)
    assert first.x["kind"] is options[1]
    frame = pd.read_csv(tmp_path / "evaluations.csv")
    for source in (first, pd.DataFrame(first.evaluations), tmp_path, frame):
        result = Optimizer(space, earlier=source).result()
        assert result.x["kind"] is options[1]
        assert result.fun == pytest.approx(first.fun)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert space["kind"].index(saved["x"]["kind"]) == 1

    copy = pickle.loads(pickle.dumps(Optimizer(space, record=True, seed=0)))
    copy.tell([{"kind": options[1], "x": 0.5}], [1.0])
    assert copy.result().evaluations["kind"].tolist() == space["kind"].labels()[1:]


@pytest.mark.parametrize("values", [[1, 9, 6], [9, 1, 6]])
def test_a_point_with_several_values_has_their_mean(values):
    with pytest.warns(UserWarning, match=r"1 point.s. have several rows"):
        result = Optimizer([(0, 9)], earlier={"x0": [2, 2, 3], "fun": values}).result()
    assert (result.x.tolist(), result.fun) == ([2], 5)
    assert "from the earlier evaluations" in result.message


def test_a_noisy_run_evaluates_afresh():
    random, space = np.random.default_rng(0), dict.fromkeys("ab", Integer(0, 4))

    def mean(p):
        return (p["a"] - 2) ** 2 + (p["b"] - 1) ** 2 + 0.2

    def noisy(p):
        return mean(p) + random.normal()

    rows = [{"a": a, "b": b} for a, b in random.integers(0, 5, (300, 2)).tolist()]
    table = pd.DataFrame(rows).assign(fun=list(map(noisy, rows)))
    result = minimize(noisy, space, earlier=table, noisy=True, max_evals=2000, seed=0)
    assert result.nfev == 2000
    assert 0 < result.fun_error < 0.5
    assert result.fun == pytest.approx(mean(result.x), abs=4 * result.fun_error)


def test_an_export_of_optunas_reads_as_it_is(tmp_path):
    (tmp_path / "study.csv").write_text(
        "number,value,params_leaves,params_model,params_alpha,state\n"
        "0,0.9,12.0,forest,,COMPLETE\n1,0.2,30.0,forest,,PRUNED\n2,0.6,,linear,0.5,COMPLETE\n"
        "3,0.1,,net,,COMPLETE\n4,,3.0,forest,,FAIL\n"
    )
    space = {
        "model": Choice(["forest", "linear"]),
        "leaves": Integer(2, 64),
        "alpha": Real(1e-3, 10, log=True),
    }
    with pytest.warns(UserWarning, match="left out") as caught:
        result = Optimizer(space, earlier=tmp_path / "study.csv").result()
    assert (result.fun, result.x["model"], result.x["alpha"]) == (0.6, "linear", 0.5)
    texts = " ".join(str(each.message) for each in caught)
    assert "2 of 5 rows are of trials that are not complete" in texts
    assert "1 of 5 rows have 'net'" in texts


SHEET = "Run,Salt,Dose,Hours,Purity\n,,mg,h,%\nR1,KCl,0.5,3,91.5\nR2,NaCl,2.5,4,97\n"


@pytest.mark.parametrize("columns", [{"Purity": "fun"}, {"fun": "purity"}])
def test_a_laboratorys_sheet_reads_once_its_value_is_named(columns, tmp_path):
    (tmp_path / "sheet.csv").write_text(SHEET)
    earlier = Earlier(tmp_path / "sheet.csv", columns=columns)
    result = Optimizer(SPACE, earlier=earlier, maximize=True).result()
    assert (result.x, result.fun) == ({"dose": 2.5, "hours": 4, "salt": "NaCl"}, 97)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"columns": {"Yield": "fun"}}, "no column 'Yield'"),
        ({"columns": {"Purity": "fnu"}}, "did you mean 'fun'"),
        ({"fill": {"dosis": 1}}, "no variable"),
        ({"columns": {"Purity": "fun"}, "fill": {"dose": -7}}, "outside its range"),
    ],
)
def test_bad_columns_and_fills_are_refused(settings, words, tmp_path):
    (tmp_path / "sheet.csv").write_text(SHEET)
    with pytest.raises(SettingError, match=words):
        Optimizer(SPACE, earlier=Earlier(tmp_path / "sheet.csv", **settings))


@pytest.mark.parametrize("record", [True, False])
@pytest.mark.slow
def test_a_changed_study_goes_on_with_the_line_that_its_refusal_gives(record, tmp_path):
    def cost(p):
        return (p["a"] - 7) ** 2 + p["n"] + (p.get("b", 0) - 1) ** 2

    space, kept = {"a": (0, 5), "n": Integer(1, 3)}, str(tmp_path / "first")
    first = minimize(cost, space, max_evals=200, seed=0, checkpoint=kept, record=record)
    wider = space | {"a": (0, 10), "b": (-2, 2)}
    with pytest.raises(SettingError, match=f"earlier='{kept}'"):
        minimize(cost, wider, checkpoint=kept)
    with pytest.raises(SettingError, match=r"Earlier\(fill=\{'b'"):
        minimize(cost, wider, earlier=kept)
    for source in (kept, first):
        earlier = Earlier(source, fill={"b": 0})
        assert Optimizer(wider, earlier=earlier).result().fun == first.fun
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result = minimize(cost, wider, earlier=earlier, max_evals=300, seed=0, record=True)
        assert result.fun == cost(result.x) < 1.01
        assert (result.evaluations["status"] == "earlier").sum() == 200 or not record


@pytest.mark.slow
def test_all_rows_are_learnt_from_and_not_only_the_best():
    random = np.random.default_rng(0)
    turn, points = random.normal(size=(8, 8)), random.uniform(-5, 5, (300, 8))

    def bowl(x):
        return squares(turn @ (x - 1))

    table = pd.DataFrame(points).add_prefix("x").assign(fun=list(map(bowl, points)))
    few, every = (
        np.median(
            [minimize(bowl, BOX[:1] * 8, earlier=t, max_evals=30, seed=s).fun for s in range(5)]
        )
        for t in (table.nsmallest(10, "fun"), table)
    )
    assert every < few / 10


@pytest.mark.slow
def test_the_command_takes_columns_and_fills(tmp_path):
    (tmp_path / "old.csv").write_text("a,Cost\n0.25,0.0625\n1,1\n")
    (tmp_path / "model.py").write_text("def cost(p):\n    return p['a'] ** 2 + p['b'] ** 2\n")
    done = command(
        *("problem.objective=model.py:cost", "problem.bounds={a: [0, 1], b: [-1, 1]}"),
        "earlier={source: old.csv, columns: {Cost: fun}, fill: {b: 0}}",
        *("executor=local", "max_evals=2", "tracking=false", "seed=1"),
        cwd=tmp_path,
    )
    assert (done.returncode, "suggest" in done.stderr) == (0, False), done.stderr
    (table,) = map(pd.read_csv, tmp_path.glob("outputs/*/*/evaluations.csv"))
    assert table.status.tolist() == ["earlier", "earlier", "ok", "ok"]
