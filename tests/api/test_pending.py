"""Ask and tell as a laboratory does it, and starting from earlier evaluations."""

import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from islands import Choice, Integer, Optimizer, Real, SettingError, minimize
from islands.methods import METHODS
from tests.support.results import BOX, Recorder, assert_same_bits, squares

every_method = pytest.mark.parametrize("method", METHODS)
SPACE = {"dose": Real(1e-3, 10, log=True), "hours": Integer(1, 9), "salt": Choice(["NaCl", "KCl"])}


def shifted(x):
    return squares(x - 1.234)


@every_method
@pytest.mark.parametrize("concurrency", [None, 12])
def test_trays_stay_full_with_rounded_points_and_lost_samples(method, concurrency):
    optimizer = Optimizer(BOX, method=method, concurrency=concurrency, max_evals=330, seed=0)
    given, told = [], []
    while not optimizer.done:
        points = optimizer.ask(12)
        assert len(points) == min(12, 330 - len(told))
        given += map(tuple, points)
        measured = points.round(2)[len(points) == 12 :]
        optimizer.tell(measured, list(map(shifted, measured)))
        told += list(measured)
    result = optimizer.result()
    assert result.x.tolist() == min(told, key=shifted).tolist()
    assert (result.fun, result.stop) == (shifted(result.x), "max_evals")
    assert result.fun < 1


def test_trays_that_are_asked_for_together_differ():
    optimizer = Optimizer(BOX, seed=0)
    points = np.concatenate([optimizer.ask(40) for _ in range(5)])
    assert len(np.unique(points, axis=0)) == 200


def test_points_from_a_spreadsheet_give_the_same_search():
    optimizer = Optimizer(BOX, max_evals=400, seed=3)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(
            [[float(f"{v:.15g}") for v in x] for x in points], list(map(shifted, points))
        )
    result, exact = optimizer.result(), minimize(shifted, BOX, max_evals=400, seed=3)
    np.testing.assert_array_equal(result.population, exact.population)


@pytest.mark.parametrize("method", ["auto", "pso", "lshade"])
def test_earlier_data_is_the_result_and_joins_the_islands(method):
    def needle(x):
        return shifted(x) - 1 if shifted(x) < 1e-3 else 1.0

    optimizer = Optimizer(BOX, method=method, season_length=3, max_evals=3000, seed=0, record=True)
    optimizer.tell([[1.24] * 3, [99, 0, 0]], [needle(np.full(3, 1.24)), -5])
    assert optimizer.result().x.tolist() == [1.24] * 3
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, list(map(needle, points)))
    result = optimizer.result()
    assert np.nanmin(result.population_energies) == result.fun < 0
    assert (result.evaluations["status"] == "earlier").sum() == 1


@pytest.mark.slow
@pytest.mark.parametrize("how", ["pickle", "save"])
def test_a_named_constrained_maximum_survives_storage_to_the_bit(how, tmp_path):
    def measure(p):
        return p["hours"] - np.log(p["dose"]) ** 2 + (p["salt"] == "KCl"), [p["hours"] - 6]

    code = {"constraints": NonlinearConstraint(lambda p: p["dose"], 0, 5)}
    keywords = {"n_constraints": 1, "maximize": True, "max_evals": 150, "target": 99, "seed": 4}
    keywords["x0"] = {"dose": 0.3, "hours": 2, "salt": "KCl"}
    optimizer = Optimizer(SPACE, **keywords, **code)
    while not optimizer.done:
        points = optimizer.ask()[::-2]
        optimizer.tell(points, *zip(*map(measure, points), strict=True))
        if how == "pickle":
            optimizer = pickle.loads(pickle.dumps(optimizer))
        else:
            optimizer.save(tmp_path)
            optimizer = Optimizer.load(tmp_path, **code)
    result, direct = optimizer.result(), minimize(measure, SPACE, **keywords, **code)
    assert (result.x, result.fun, result.nfev) == (direct.x, direct.fun, direct.nfev)
    with pytest.raises(SettingError, match="constraints must have shape"):
        optimizer.tell(result.x, 1.0)


@pytest.mark.slow
@every_method
def test_a_table_starts_a_run_without_being_evaluated_again(method):
    first = minimize(shifted, BOX, max_evals=400, seed=0, record=True)
    fun, keywords = Recorder(shifted), {"method": method, "max_evals": 60, "seed": 1}
    result = minimize(fun, BOX, earlier=first.evaluations, **keywords)
    old = {tuple(row) for row in zip(*(first.evaluations[f"x{d}"] for d in range(3)), strict=True)}
    assert result.fun <= first.fun
    assert (old & set(map(tuple, fun.points)), result.nfev) == (set(), len(fun.points))
    elsewhere = minimize(shifted, BOX, earlier=first.evaluations, executor="processes", **keywords)
    assert_same_bits(elsewhere, result)


CLEAN = "dose,hours,salt,fun\n0.5,3,KCl,-1.25\n2.5,4,NaCl,7.5\n"


def started_from(path):
    result = minimize(lambda p: 0.0, SPACE, earlier=path, max_evals=30, seed=0)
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
        (CLEAN.replace("fun", "yield"), "no column 'fun'"),
        (CLEAN.replace("fun", "fun,fun"), "more than one column"),
        (CLEAN.replace("2.5", "lots"), "line 3: 'lots' is not a number of 'dose'"),
        (CLEAN.replace("KCl", "KBr"), "line 2: 'KBr' is not an option"),
        (CLEAN.replace(".", ","), "line 2: 6 cells under 4 columns"),
        (CLEAN.replace("7.5", '"7,500"'), "thousands"),
        (CLEAN.splitlines()[0], "no row"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(text, words, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(SettingError, match=words):
        started_from(tmp_path / "data.csv")


def test_options_that_are_objects_must_be_given_again(tmp_path):
    space = {"shape": Choice([(8, 8), (16,)]), "rate": (0, 1)}
    optimizer = Optimizer(space, seed=0)
    points = optimizer.ask(5)
    optimizer.save(tmp_path)
    with pytest.raises(SettingError, match="give bounds= again"):
        Optimizer.load(tmp_path)
    optimizer = Optimizer.load(tmp_path, bounds=space, max_evals=2)
    optimizer.tell(points, [5, 4, 3, 2, 1])
    assert optimizer.result().x == points[-1]
