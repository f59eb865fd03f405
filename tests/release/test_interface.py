"""A program written against a release keeps working. ``write_files.py`` described each release."""

import ast
import functools
import importlib
import json

import pytest

import islands
from islands.cli import schema
from tests.release.cases import BOUNDS, CHECKPOINTS, CONSTRAINED, SEED, STORED_AT, bumpy
from tests.release.write_files import FILES, arguments_of, command_keys
from tests.support.mlflow_store import artifacts_of, runs_in

RELEASES = {each: json.loads((FILES / each / "release.json").read_text()) for each in CHECKPOINTS}


@pytest.fixture(params=RELEASES)
def commit(request):
    return request.param


@pytest.mark.parametrize(
    ("commit", "name"), [(each, name) for each in RELEASES for name in RELEASES[each]["interface"]]
)
def test_a_released_name_takes_its_arguments_in_their_places_with_their_defaults(commit, name):
    was = RELEASES[commit]["interface"][name]
    now = arguments_of(functools.reduce(getattr, name.split(".")[1:], islands))
    if name == "islands.Auto":  # by default it may use every part, and parts may be added
        (parts,) = [each for each in was if each[0] == "parts"]
        assert set(ast.literal_eval(parts[2])) <= set(islands.Auto().parts)
        was = [[*each[:2], repr(islands.Auto().parts)] if each is parts else each for each in was]
    positional = [each for each in was if each[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [each for each in was if each not in now] == []
    added = [each for each in now if each not in was]
    assert [each for each in added if each[2] is None] == []


def test_what_the_docs_named_can_be_imported(commit):
    assert issubclass(islands.SettingError, ValueError)
    assert issubclass(
        importlib.import_module("islands.methods.compiled").Compiled, islands.methods.Method
    )
    named = set(RELEASES[commit]["command_groups"]["method"]) - {"mixed"}
    assert named <= set(islands.methods.METHODS)


def test_the_command_keeps_its_keys_defaults_and_groups(commit):
    keys, was = command_keys(), RELEASES[commit]["command_keys"]
    assert {key: keys[key] for key in was} == was
    for group, options in RELEASES[commit]["command_groups"].items():
        assert set(options) <= set(schema.options(group))


@pytest.mark.slow
def test_results_files_and_mlflow_runs_keep_their_fields(commit, tmp_path):
    store, seen = tmp_path / "mlflow.db", []
    reports = {"output": tmp_path, "tracking": str(store), "callback": seen.append}
    result = islands.minimize(
        bumpy, BOUNDS, max_evals=STORED_AT, seed=SEED, **reports, **CONSTRAINED
    )
    assert set(RELEASES[commit]["result_fields"]) <= set(result)
    assert set(RELEASES[commit]["callback_fields"]) <= set(seen[0])

    was, now = (
        json.loads((each / "result.json").read_text()) for each in (FILES / commit, tmp_path)
    )
    assert now["format_version"] == was["format_version"]
    assert {name: type(now[name]) for name in was} == {name: type(v) for name, v in was.items()}
    numbered = ("method.0", "method.1", "method.2", "method.3")  # auto's islands, which may change
    assert {name for name in was["settings"] if not name.startswith(numbered)} <= {*now["settings"]}

    (run,), logged = runs_in(store), RELEASES[commit]["mlflow"]
    assert {name for name in logged["params"] if not name.startswith(numbered)} <= {
        *run.data.params
    }
    assert set(logged["metrics"]) <= set(run.data.metrics)
    assert set(logged["tags"]) <= set(run.data.tags)
    assert set(logged["artifacts"]) <= artifacts_of(store, run.info.run_id)


def test_a_multistart_keeps_its_fields(commit):
    result = islands.multistart(bumpy, BOUNDS, starts=2, max_evals=50, executor="local")
    assert set(RELEASES[commit]["multistart_fields"]) <= set(result)
