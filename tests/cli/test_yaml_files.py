"""A run.yaml as people type, paste and save it."""

import json

import pytest

from islands.cli.yaml_file import read_yaml
from tests.cli.test_configuration import saved

CLEAN = "problem:\n  name: sphere\n  shift: -1.5\nK: 3\nexperiment: 'a\u00a0b'  # note\n"
KEYS = {"problem": {"name": "sphere", "shift": -1.5}, "K": 3, "experiment": "a\u00a0b"}
BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 9)
)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n  ", "\n\t").replace(": ", ":\t"),
        f"Here is the file:\n\n```yaml\n{CLEAN}```\n\nRun it so: islands",
        CLEAN.replace(" ", "\u00a0").replace("\u00a0#", " #"),
        CLEAN.replace("K: 3", "\uff2b\uff1a\uff13").replace("\n  ", "\n\u3000"),
        CLEAN.replace("-", "\u2212").replace("sphere", "\u201csphere\u201d\u200b"),
        f"---\n{CLEAN}---\n",
    ],
)
def test_a_file_is_read_as_it_was_meant(text, tmp_path):
    (tmp_path / "run.yaml").write_text(text)
    assert read_yaml(tmp_path / "run.yaml").keys == KEYS


def test_a_value_in_another_script_stays_as_it_is(tmp_path):
    (tmp_path / "run.yaml").write_text("experiment\uff1a実験\uff11\n")
    assert read_yaml(tmp_path / "run.yaml").keys == {"experiment": "実験\uff11"}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# é\nK: 2".encode("latin-1"), "line 1: the text is not UTF-8"),
        (b"", "is empty"),
        (b"# K: 2\n\n", "is empty"),
        (b"K: 2\n\tnu: 3", "line 2: the indentation"),
        (b"problem:\n  name: sphere\n\tshift: 1", "line 3: this line is indented with a tab"),
        (b"K: 2\nK: 3", "line 2: duplicate key"),
        (b"K: 2\nmax_eval: 2", "line 2: there is no key 'max_eval' (did you mean 'max_evals'"),
        (b"problem: {name: sphere, shfit: 1}", "no key 'problem.shfit'"),
        (b"K: 2\nmax_evals: 1,000", "line 2: cannot use max_evals=1,000"),
        (b"K: 2\nproblem:\nnu: 3", "line 2: problem has no value"),
        (b"problem:\n  objective:\n  bounds: [[0, 1]]", "line 2: problem.objective has no value"),
        (b"K: 2\nmethod: spo", "line 2: method must be one of"),
        (b"x0: [1, 2\nK: 2\nnu: 3\n", "line 1: this bracket is not closed"),
        (b"nu: 3\nK:2\nseed: 1\n", "line 2: put a space after the colon"),
        (b"nu = 3\nK = 2\n", "colon in the place of ="),
        (b'earlier: "C:\\data\\x.csv"', "line 1: a backslash"),
        (b"K: 2\n---\nK: 3", "line 3: a second document"),
        (b"K: 2\nnu: \x07", "line 2: remove the character"),
        (b"- 1", "keys and their values"),
        pytest.param(b"x0: " + b"[" * 20_000 + b"]" * 20_000, "limit of 20 levels", id="deep"),
        pytest.param(BOMB.encode(), "limit of 4,000,000 items", id="aliases"),
        (b"x0: &a [*a]", "limit of 20 levels"),
    ],
)
def test_a_bad_file_gets_one_line(islands_here, tmp_path, content, expected):
    (tmp_path / "run.yaml").write_bytes(content)
    status, _, err = islands_here("--config", "run.yaml")
    assert (status, len(err.splitlines())) == (2, 1)
    assert expected in err


def test_a_huge_file_is_refused_unread(islands_here, tmp_path):
    with open(tmp_path / "run.yaml", "wb") as file:
        file.truncate(2**30)
    assert "limit of 32 MiB" in islands_here("--config", "run.yaml")[2]


@pytest.mark.slow
def test_long_values_reach_the_search_without_passing_through_hydra(islands_here, tmp_path):
    bounds = [[n, n + 1] for n in range(10_000)]
    x0 = [low for low, _ in bounds]
    problem = {"objective": "math:fsum", "bounds": bounds}
    path = tmp_path / "l'été (1).yaml"
    path.write_text(json.dumps({"problem": problem, "x0": x0, "K": 1, "nu": 2, "max_evals": 2}))
    status, _, err = islands_here("--config", str(path))
    assert status == 0, err
    assert (saved(tmp_path)["x"], saved(tmp_path)["settings"]["problem.bounds"]) == (x0, bounds)
    (config,) = tmp_path.glob("outputs/*/*/.hydra/config.yaml")
    assert config.stat().st_size < 2000
