import os
import sys

import pytest

from tests.support.processes import ROOT, run

pytestmark = pytest.mark.slow


def test_a_wheel_built_from_the_source_archive_runs_anywhere_with_its_configs(tmp_path):
    built = run([sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, ROOT], tmp_path)
    assert built.returncode == 0, built.stderr
    (wheel,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "-t", site, wheel]
    assert run(install, tmp_path).returncode == 0
    env = {**os.environ, "PYTHONPATH": str(site)}

    sources = run([site / "bin" / "islands", "--info", "searchpath"], tmp_path, env)
    assert str(site / "islands" / "_conf") in sources.stdout
    words = ["problem=sphere", "dim=2", "executor=local", "tracking=false"]
    done = run([site / "bin" / "islands", *words], tmp_path, env)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("outputs/*/*/result.json"))) == 1
