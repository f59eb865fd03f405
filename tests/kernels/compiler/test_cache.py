import os
import shutil

import pytest

from tests.support.processes import ROOT, python

PROGRAM = """
    from islands.kernels import philox

    print(philox.uniform(1, 0, 0, 1)[0], sum(philox._fill_uniform.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_cache_is_reused_survives_damage_and_follows_edits_of_inlined_helpers(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "islands", tmp_path / "islands", ignore=ignored)
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    value, hits = python(PROGRAM, tmp_path, env).split()
    assert hits == "0"
    assert python(PROGRAM, tmp_path, env).split() == [value, "1"]

    for file in tmp_path.glob("cache/**/*.nbc"):
        file.write_bytes(file.read_bytes()[:50])
    assert python(PROGRAM, tmp_path, env).split() == [value, "0"]

    for file in tmp_path.glob("cache/**/*.nbi"):
        file.write_bytes(file.read_bytes()[:50])
    assert [python(PROGRAM, tmp_path, env).split()[1] for _ in range(2)] == ["0", "1"]

    helper = package / "kernels" / "lanes.py"
    helper.write_text(helper.read_text() + "\n")
    old = {file: file.read_bytes() for file in tmp_path.glob("cache/**/*.nbc")}
    assert python(PROGRAM, tmp_path, env).split() == [value, "0"]
    for file, data in old.items():  # as if only the index could be written
        file.write_bytes(data)
    assert python(PROGRAM, tmp_path, env).split() == [value, "0"]


def test_a_numba_that_does_not_compile_is_refused_in_a_sentence(tmp_path):
    program = """
        import islands

        try:
            islands.minimize(sum, [(0, 1)])
        except islands.SettingError as error:
            print(error)
    """
    assert "unset NUMBA_DISABLE_JIT" in python(
        program, tmp_path, os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )


STAMPS = """
    from pathlib import Path
    from islands.kernels.compiler.stamps import stamp_of

    for name in ("cmaes/kernel", "retry/kernel", "lshade/kernel", "pso/season", "compiled/season"):
        print(stamp_of(Path(f"islands/methods/{name}.py").absolute()))
"""


@pytest.mark.parametrize(
    ("edited", "recompiled"),
    [
        ("methods/lshade/kernel.py", [False, False, True, False, False]),
        ("methods/cmaes/gaussian.py", [True, True, False, False, False]),  # the retries use it
        ("methods/mec.py", [False] * 5),
        ("_ranking.py", [True, True, False, False, False]),
        ("kernels/compiler/ranges.py", [True] * 5),
    ],
)
def test_an_edit_recompiles_only_the_kernels_that_import_it(edited, recompiled, tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "islands", tmp_path / "islands", ignore=ignored)
    before = python(STAMPS, tmp_path).split()
    (package / edited).write_text((package / edited).read_text() + "\n")
    after = python(STAMPS, tmp_path).split()
    assert [old != new for old, new in zip(before, after, strict=True)] == recompiled


def test_one_warning_names_the_variable_when_no_cache_folder_is_writable(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "islands", tmp_path / "islands", ignore=ignored)
    obstacle = package / "kernels" / "__pycache__"
    obstacle.touch()  # a file in a folder's place stops root too
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(obstacle))
    program = """
        import warnings
        from islands.api.front import settings_for

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            settings_for(sum, [(0, 1)], method="mec").warn()
            settings_for(sum, [(0, 2)], method="mec").warn()
        print(*(each.message for each in caught))
    """
    assert python(program, tmp_path, {**os.environ, **places}).count("NUMBA_CACHE_DIR") == 1
