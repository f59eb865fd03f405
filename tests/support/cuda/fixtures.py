"""A GPU for a test: the double, or a card."""

import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from islands.kernels.cuda import gpu

DOUBLE = Path(__file__).with_name("double")


def _forget_cupy(patch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "cupy"]:
        patch.delitem(sys.modules, name)


@pytest.fixture(scope="session")
def host_builds(tmp_path_factory):
    if not (sys.platform == "linux" and shutil.which("g++")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the host builds need Linux and g++")
    return tmp_path_factory.mktemp("host_builds")


@pytest.fixture
def double(host_builds, monkeypatch):
    """The double of CuPy. Its ``configure(...)`` changes the device."""
    _forget_cupy(monkeypatch)
    monkeypatch.syspath_prepend(DOUBLE)
    module = importlib.import_module("cupy")

    def configure(**device):
        monkeypatch.setenv("CUPY_DOUBLE", json.dumps({"builds": str(host_builds), **device}))

    module.configure = configure
    configure()
    yield module
    sys.modules.pop("cupy", None)


@pytest.fixture(params=["host", pytest.param("card", marks=pytest.mark.gpu)])
def cupy(request):
    """CuPy on a card, and its double, so that one test checks both."""
    if request.param == "host":
        return request.getfixturevalue("double")
    if obstacle := gpu.obstacle():
        pytest.skip(f"needs a GPU: {obstacle}")
    return importlib.import_module("cupy")
