"""``objectives=``, ``require=`` and ``result.outputs``."""

import collections
import json
import pickle
import shutil
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

from islands import Integer, Optimizer, SettingError, minimize, multistart, read_evaluations
from islands.problems.calls import ObjectiveError
from tests.support.objectives import LEAST_POWER, REQUIRED, SPACE, amplifier
from tests.support.processes import ROOT, command
from tests.support.results import BOX, squares

DESIGN = {"objectives": "power", "require": REQUIRED, "seed": 1}


def assert_is_true(result, fun=amplifier):
    assert result.outputs == fun(result.x)
    assert result.fun == result.outputs["power"]


def assert_rows_are_true(table):
    for name, column in amplifier(table).items():
        assert table[name].tolist() == column.tolist()
    assert table["fun"].tolist() == table["power"].tolist()


def test_it_finds_the_least_power_that_meets_the_requirement():
    result = minimize(amplifier, SPACE, max_evals=4000, record=True, **DESIGN)
    assert result.success
    assert_is_true(result)
    assert result.outputs["gain"] >= 20
    assert result.fun == pytest.approx(LEAST_POWER, rel=1e-4)
    assert list(result.evaluations) == [
        *("width", "bias", "fun", "power", "gain", "corner", "fingers"),
        *("status", "island", "seconds", "id"),
    ]
    assert_rows_are_true(result.evaluations)
    assert result.evaluations["fingers"].dtype == np.int64


@pytest.mark.parametrize(
    "how",
    [
        {"executor": "threads", "workers": 3},
        {"executor": "processes", "workers": 2},
        {"executor": "ray", "workers": 2},
        {"batch": True},
        {"batch": True, "executor": "threads", "workers": 2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_executor_and_batches_give_the_same(how):
    call = {"max_evals": 1500, "record": True, **DESIGN}
    result, expected = minimize(amplifier, SPACE, **call, **how), minimize(amplifier, SPACE, **call)
    assert (result.x, result.fun, result.outputs) == (expected.x, expected.fun, expected.outputs)
    assert_rows_are_true(result.evaluations)
    assert result.evaluations["fun"].tolist() == expected.evaluations["fun"].tolist()


def test_uneven_sleeps_on_many_workers_and_equal_values_change_nothing():
    def terraces(p, pause=0.0):
        time.sleep(pause * (hash(p["bias"]) % 5))
        return amplifier(p) | {"power": float(p["width"] // 4)}

    call = {"max_evals": 200, "concurrency": 12, **DESIGN}
    result = minimize(terraces, SPACE, (0.004,), executor="threads", workers=12, **call)
    assert result.x == minimize(terraces, SPACE, **call).x
    assert_is_true(result, terraces)


@pytest.mark.slow
@pytest.mark.parametrize("objectives", [{"gain": "max"}, ["gain"]])
def test_an_output_can_be_maximised_with_an_upper_limit_on_another(objectives):
    maximize = isinstance(objectives, list)
    call = {"require": {"power": (None, 8)}, "max_evals": 3000, "seed": 0}
    result = minimize(amplifier, SPACE, objectives=objectives, maximize=maximize, **call)
    assert result.fun == result.outputs["gain"] == pytest.approx(20, rel=1e-3)


def test_an_equality_is_met_relative_to_its_value_however_small_that_is():
    def capacitor(x):
        return {"area": x[0] + x[1], "farads": 1e-12 * x[0] * x[1]}

    call = {"objectives": "area", "require": {"farads": (4e-12, 4e-12)}, "equality_tol": 1e-3}
    result = minimize(capacitor, [(0, 10)] * 2, max_evals=10_000, seed=0, **call)
    assert result.success
    assert result.outputs["farads"] == pytest.approx(4e-12, rel=1e-3, abs=0)
    assert result.fun == pytest.approx(4, rel=0.02)


def test_an_infeasible_result_says_which_requirement_it_misses_and_by_how_much():
    require = {"gain": (80, None), "fingers": (None, 20)}
    result = minimize(amplifier, SPACE, objectives="power", require=require, max_evals=900, seed=0)
    assert (result.success, result.fun) == (False, np.inf)
    assert result.outputs == amplifier(result.x)
    assert result.maxcv == 80 - result.outputs["gain"] == pytest.approx(80 - 10 * 50**0.5, abs=0.01)
    assert (
        f"gain is {result.outputs['gain']:g}, which is {result.maxcv:g} below 80" in result.message
    )
    assert "fingers" not in result.message


def test_outputs_go_with_constraints_failures_and_a_discrete_space():
    def brittle(p):
        if p["width"] == 5:
            raise RuntimeError("no convergence")
        return amplifier(p), [p["bias"] - 3]

    space = {"width": Integer(1, 40), "bias": Integer(1, 40)}
    narrow = NonlinearConstraint(lambda p: p["width"] + p["bias"], 0, 30)
    call = {"constraints": narrow, "n_constraints": 1, "on_error": "skip", "record": True}
    result = minimize(brittle, space, max_evals=900, **call, **DESIGN)
    assert (result.x, result.maxcv) == ({"width": 4, "bias": 1}, 0)
    assert_is_true(result)
    table = pd.DataFrame(result.evaluations)
    assert set(table.status) == {"ok", "infeasible", "failed"}
    assert table.gain.isna().tolist() == (table.corner == "").tolist() == list(table.status != "ok")


def test_noisy_outputs_are_means_at_the_result_and_survive_a_resume(tmp_path):
    random = np.random.default_rng(0)

    def noisy(p):
        outputs = amplifier(p)
        return outputs | {name: outputs[name] + random.normal(0, 0.3) for name in ("power", "gain")}

    call = {"noisy": True, "max_evals": 3000, "checkpoint": tmp_path, **DESIGN}
    result = minimize(noisy, SPACE, **call)
    true = amplifier(result.x)
    assert result.success
    assert result.outputs["power"] == result.fun == pytest.approx(true["power"], abs=0.2)
    assert result.outputs["gain"] == pytest.approx(true["gain"], abs=0.12)
    assert (result.outputs["corner"], true["gain"] > 20, true["power"] < 9) == ("slow", True, True)
    assert minimize(noisy, SPACE, **call).outputs == result.outputs


def with_waveform(p):
    return amplifier(p) | {"wave": np.arange(5000) * p["bias"], "log": "line\n" * 100}


def test_outputs_survive_a_kill_and_arrays_do_not_swell_the_journal(tmp_path):
    seen = []

    def simulator(p):
        if len(seen) == 60 and not (tmp_path / "killed").exists():
            shutil.copytree(tmp_path / "first", tmp_path / "killed")
        time.sleep(0.011 * (len(seen) < 60))
        seen.append(p)
        return with_waveform(p)

    minimize(simulator, SPACE, max_evals=61, checkpoint=tmp_path / "first", method="pso", **DESIGN)
    assert_rows_are_true(table := read_evaluations(tmp_path / "killed"))
    assert (len(table["fun"]), "wave" in table, "log" in table) == (60, False, False)
    assert (tmp_path / "killed" / "journal.bin").stat().st_size < 15 * 5000 * 11

    before = len(seen)
    for _ in range(2):  # from the journal, and then from the checkpoint
        call = {"max_evals": 60, "checkpoint": tmp_path / "killed", "method": "pso"}
        result = minimize(simulator, SPACE, **call, **DESIGN)
        np.testing.assert_equal(result.outputs, with_waveform(result.x))
    assert len(seen) - before == 2  # the checks of the objective
    with pytest.raises(SettingError, match="require"):
        minimize(simulator, SPACE, **call, **DESIGN | {"require": {"gain": (21, None)}})


@pytest.mark.parametrize(
    "form", [list, pd.DataFrame, lambda rows: pd.DataFrame(rows).to_dict("list")]
)
@pytest.mark.slow
def test_tell_takes_outputs_and_a_saved_optimizer_keeps_them(form, tmp_path):
    optimizer = Optimizer(SPACE, max_evals=300, record=True, **DESIGN)
    while not optimizer.done:
        points = optimizer.ask()[::-2]
        optimizer.tell(points, form(list(map(amplifier, points))))
        if optimizer.result().nfev < 30:
            optimizer.save(tmp_path)
            optimizer = pickle.loads(pickle.dumps(Optimizer.load(tmp_path)))
    result = optimizer.result()
    assert result.x == minimize(amplifier, SPACE, max_evals=300, **DESIGN).x
    assert_is_true(result)
    assert_rows_are_true(result.evaluations)
    optimizer.tell(best := {"width": 4.0, "bias": 1.0}, amplifier(best))
    assert (optimizer.result().x, optimizer.result().outputs) == (best, amplifier(best))
    with pytest.raises(SettingError, match="'gain'"):
        optimizer.tell([best], [{"power": 1.0}])


def test_earlier_rows_and_a_multistart_bring_their_outputs():
    first = minimize(amplifier, SPACE, max_evals=800, record=True, **DESIGN)
    result = Optimizer(SPACE, earlier=first.evaluations, **DESIGN).result()
    assert (result.x, result.outputs) == (first.x, first.outputs)
    assert_is_true(multistart(amplifier, SPACE, starts=2, max_evals=99, executor="local", **DESIGN))


Pair = collections.namedtuple("Pair", "power note")


@given(
    st.sampled_from([None, True, 3, np.float32(2.5), np.array(7), "a,b", [1, (2, 3)], {"a": 1j}]),
    st.sampled_from([dict, pd.Series, lambda outputs: Pair(**outputs)]),
)
def test_any_output_in_any_mapping_reads_back_from_a_checkpoint(tmp_path_factory, note, form):
    call = {"objectives": "power", "max_evals": 9, "checkpoint": tmp_path_factory.mktemp("kept")}
    results = [
        minimize(lambda x: form({"power": squares(x), "note": note}), BOX, **call) for _ in range(2)
    ]
    for result in results:
        np.testing.assert_equal(result.outputs["note"], np.nan if note is None else note)


@pytest.mark.parametrize(
    ("returned", "settings", "words"),
    [
        ({"Power": 1.0}, {}, "objectives names the output 'power' .did you mean 'Power'"),
        ({"power": 1.0, "gian": 2}, {"require": REQUIRED}, "require names .*'gian'"),
        ({"power": "low"}, {}, "'power' must be one real number"),
        ({"power": 1.0, "status": "ok"}, {}, "'status' has the name of a column"),
        ({"power": 1.0, "width": 2}, {}, "'width' has the name of a variable"),
        ({"power": 1.0, 7: 2}, {}, "name must be text"),
        (1.0, {}, "must return a dict"),
        ({"power": 1.0}, {"objectives": None}, "name the output to optimise with objectives="),
        ({"power": 1.0}, {"batch": True}, "a value for each of"),
    ],
)
def test_a_wrong_return_is_named_and_never_skipped(returned, settings, words):
    with pytest.raises(ObjectiveError, match=words):
        minimize(
            lambda p: returned, SPACE, **{"objectives": "power", "on_error": "skip"} | settings
        )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"objectives": None}, "require needs objectives"),
        ({"objectives": {"power": "least"}}, "min, max"),
        ({"objectives": {"power": "min"}, "maximize": True}, "contradicts"),
        ({"objectives": "bias"}, "name of a variable"),
        ({"require": {"g0": (0, 1)}}, "name of a column"),
        ({"require": {"gain": 70}}, r"must be \(low, high\)"),
        ({"require": {"gain": (2, 1)}}, "low is above high"),
        ({"require": {"gain": (None, np.inf)}}, "no limit"),
        ({"require": {"gain": (np.nan, 1)}}, "finite number"),
    ],
)
def test_bad_settings_are_refused_before_any_call(settings, words):
    with pytest.raises(SettingError, match=words):
        minimize(pytest.fail, SPACE, **DESIGN | settings)


@pytest.mark.slow
def test_the_command_takes_them_from_a_file(tmp_path):
    (tmp_path / "model.py").write_text("from tests.support.objectives import amplifier\n")
    (tmp_path / "job.yaml").write_text(
        "problem:\n  objective: model.py:amplifier\n  bounds: {width: [0.1, 10], bias: [0.1, 5]}\n"
        "method: auto\nobjectives: power\nrequire:\n  gain: [20, null]\n"
    )
    keys = "executor=local", "max_evals=400", "seed=1", "tracking=false"
    done = command("--config", "job.yaml", *keys, cwd=tmp_path, PYTHONPATH=str(ROOT))
    assert done.returncode == 0, done.stderr
    expected = minimize(amplifier, SPACE, max_evals=400, **DESIGN)
    (saved,) = tmp_path.glob("outputs/*/*/result.json")
    result = json.loads(saved.read_text())
    assert (result["outputs"], result["settings"]["require"]) == (
        expected.outputs,
        {"gain": [20, None]},
    )
    assert "corner = 'slow'" in done.stdout
    assert set(pd.read_csv(saved.with_name("evaluations.csv")).corner) == {"slow", "'=fast"}
