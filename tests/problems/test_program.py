"""A program as the objective, and each evaluation's own folder and random numbers."""

import sys

import numpy as np
import psutil
import pytest

from islands import Choice, Program, SettingError, current_evaluation, minimize
from tests.support.processes import wait_until
from tests.support.results import BOX

SPACE = {"a": (0, 1)}
SQUARE = "awk '{ printf \"cost = %.17g\\n\", ($1 - 0.3) ^ 2 }' input.txt"


def shell(script, *words, **keywords):
    return Program(["sh", "-c", script, "sh", *words], **keywords)


@pytest.fixture(autouse=True)
def template(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "input.txt").write_text("{{a}}\n")
    return tmp_path / "input.txt"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("f = 1.5D+03\r\n", 1500),
        ("Solving\nf=-2.5e-3 V\n", -0.0025),
        ('log line\n{"f": 4, "other": "x"}\n', 4),
        ("f = 9\nf = .5\n", 0.5),
    ],
)
def test_numbers_come_back_as_solvers_print_them(printed, expected):
    assert Program(["printf", "%s", printed])({})["f"] == expected


def test_an_output_may_be_found_by_a_pattern():
    assert Program(["echo", "Drag is 0.25 N"], outputs={"drag": r"is (\S+)"})({}) == {"drag": 0.25}


def test_numbers_go_in_with_every_digit_and_text_stays_text(tmp_path):
    text = "a b'; touch owned; $(x) {{a}}"
    program = shell(
        'printf %s "$1" > "$2"; echo f = $(cat input.txt)',
        "{{t}}",
        tmp_path / "seen",
        templates="input.txt",
    )
    assert program({"a": 0.1 + 0.2, "t": text})["f"] == 0.1 + 0.2
    assert (tmp_path / "seen").read_text() == text


@pytest.mark.parametrize(
    "executor", ["local", "threads", "processes", pytest.param("ray", marks=pytest.mark.slow)]
)
def test_only_the_folders_of_the_best_and_of_failures_are_kept(executor, tmp_path):
    program = shell(
        f"grep -q '^0.[89]' input.txt && echo diverged >&2 && exit 3; {SQUARE}",
        templates="input.txt",
    )
    running = {
        "executor": executor,
        "workers": 1 if executor == "local" else 2,
        "checkpoint": "run",
    }
    result = minimize(program, SPACE, on_error="skip", record=True, max_evals=30, seed=0, **running)
    assert result.x["a"] == pytest.approx(0.3, abs=1e-3)
    assert float((result.folder / "input.txt").read_text()) == result.x["a"]
    failed = result.evaluations["id"][result.evaluations["status"] == "failed"]
    kept = {path.name for path in (tmp_path / "run" / "evaluations").iterdir()}
    assert kept == {result.folder.name, *map(str, failed)}
    assert all(
        word in result.failures[0][1] for word in ("exit status 3", "diverged", "evaluations")
    )


def test_all_folders_are_kept_on_request(tmp_path):
    minimize(
        shell(SQUARE, templates="input.txt"),
        SPACE,
        max_evals=7,
        checkpoint="run",
        keep_folders=True,
    )
    assert len(list((tmp_path / "run" / "evaluations").iterdir())) == 7


def test_a_missing_output_fails_its_point():
    program = shell("echo gain = $1", "{{a}}")
    result = minimize(
        program, SPACE, objectives="gian", on_error="skip", max_evals=2, checkpoint="run"
    )
    assert result.nfailed == 2
    assert "printed no 'gian'" in result.failures[0][1]


def test_a_timeout_ends_its_children(tmp_path):
    program = shell('echo meshing; sleep 60 & echo $! > "$2"; wait', "{{a}}", tmp_path / "pid")
    result = minimize(
        program, SPACE, eval_timeout=0.5, on_error="skip", max_evals=1, checkpoint="run"
    )
    assert "meshing" in result.failures[0][1]
    pid = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie", 10)


@pytest.mark.parametrize(
    ("words", "message"),
    [(["no-such-solver", "{{a}}"], "not installed"), ([sys.executable, "{{b}}"], "no variable")],
)
def test_mistakes_are_refused_before_the_run(words, message):
    with pytest.raises(SettingError, match=message):
        minimize(Program(words), SPACE)


def test_a_changed_template_is_a_changed_objective(template):
    minimize(shell(SQUARE, templates=template), SPACE, max_evals=5, checkpoint="run")
    template.write_text("{{a}} mm\n")
    with pytest.raises(SettingError, match=r"input\.txt"):
        minimize(shell(SQUARE, templates=template), SPACE, max_evals=9, checkpoint="run")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_template_may_come_from_any_editor(template, encoding):
    template.write_text("f = {{a}} µm\r\n", encoding)
    assert Program(["cat", "input.txt"], templates=template)({"a": 2.5}) == {"f": 2.5}


def test_an_inactive_variable_leaves_its_word_out():
    space = {"solver": Choice({"cg": {"tol": (1, 2)}, "lu": {}})}
    result = minimize(shell("echo $#", "{{solver}}", "--tol={{tol}}"), space, max_evals=12, seed=0)
    assert (result.x, result.fun) == ({"solver": "lu"}, 1)


def drawing(x):
    evaluation = current_evaluation()
    return {"f": x @ x + evaluation.rng.normal(), "own": evaluation.id}


@pytest.mark.parametrize("executor", ["threads", "processes"])
def test_a_noisy_run_repeats_on_any_workers(executor):
    keywords = {"objectives": "f", "noisy": True, "record": True, "max_evals": 300, "seed": 4}
    alone = minimize(drawing, BOX, **keywords).evaluations
    shared = minimize(drawing, BOX, executor=executor, workers=3, **keywords).evaluations
    np.testing.assert_array_equal(alone["fun"], shared["fun"])
    np.testing.assert_array_equal(shared["own"], shared["id"])
    assert len(set(shared["id"])) == 300


def test_there_is_no_evaluation_outside_a_run():
    with pytest.raises(RuntimeError, match="only within an objective"):
        current_evaluation()
