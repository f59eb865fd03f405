"""A GPU for a test: a card if there is one, and else the stand-in driver.

On a machine with a card, ``STAND_IN=1`` chooses the stand-in all the same.
"""

import ctypes
import importlib
import importlib.metadata
import os
import shutil
import sys
from pathlib import Path

import pytest

from islands.kernels.cuda import cards, pacing
from tests.support.cuda import stand_in

# CuPy remembers what each device is, so a test can choose only how many of these there are.
MACHINE = ("RTX 3090", "RTX 3090", "T4", "A100", "GTX 1080")


def _has_card():
    try:
        return ctypes.CDLL("libcuda.so.1").cuInit(0) == 0
    except OSError:
        return False


def _can_stand_in():
    try:
        version = importlib.metadata.version("cupy-cuda12x")
    except importlib.metadata.PackageNotFoundError:
        return False
    is_recent = tuple(map(int, version.split(".")[:2])) >= (14, 3)
    return is_recent and sys.platform == "linux" and bool(shutil.which("g++"))


ON_A_CARD = not os.environ.get("STAND_IN") and _has_card()
if not ON_A_CARD and _can_stand_in():
    stand_in.install()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"cupy", "driver"} & set(item.fixturenames):
            item.add_marker(pytest.mark.gpu)


@pytest.fixture(scope="session")
def build_folders(tmp_path_factory):
    """Binaries are built once for a session, unless these variables name folders that last."""
    return {
        name: os.environ.get(name) or str(tmp_path_factory.mktemp(name.lower()))
        for name in ("STAND_IN_BUILDS", "CUPY_CACHE_DIR")
    }


class Driver:
    """The stand-in, for this process and those that it starts. ``log`` has what it was asked."""

    def __init__(self, patch):
        self._patch = patch
        self.show(len(MACHINE))
        self.cupy = importlib.import_module("cupy")
        # CuPy counts the devices when it first allocates and first loads a kernel, and never again.
        self.cupy.empty(1)
        assert cards.obstacle() is None
        self.show(1)
        self._calls = importlib.import_module("tests.support.cuda.stand_in.driver")
        self.forget()

    @property
    def log(self):
        return self._calls.log

    def forget(self):
        self._calls.log = self._calls.Log()

    def show(self, count):
        self.configure(cards=",".join(MACHINE[:count]))

    def configure(self, **machine):
        for name, value in machine.items():
            self._patch.setenv(f"STAND_IN_{name.upper()}", str(value))

    def ignore_time(self):
        """However slow the host is, launches grow to whole seasons."""
        self._patch.setattr(pacing, "LAUNCH_SECONDS", 1e6)

    def sanitize(self, sanitizer):
        self.configure(sanitizer=sanitizer)
        self.ignore_time()
        self.cupy.cuda.set_allocator(None)  # with no pool, each array has exact bounds

    def launches(self, kernel):
        return [launch for launch in self.log.launches if launch.kernel == kernel]

    def close(self):
        self.cupy.cuda.runtime.deviceSynchronize()
        self.cupy.cuda.set_allocator(self.cupy.get_default_memory_pool().malloc)
        self.forget()


@pytest.fixture
def driver(build_folders, monkeypatch):
    if ON_A_CARD:
        pytest.skip("it needs the stand-in driver; set STAND_IN=1")
    if not _can_stand_in():
        reason = "the stand-in driver needs Linux, g++ and cupy-cuda12x 14.3, hence Python 3.11"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    for name, folder in build_folders.items():
        monkeypatch.setenv(name, folder)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("site")), prepend=os.pathsep)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    yield (opened := Driver(monkeypatch))
    opened.close()


@pytest.fixture
def cupy(request):
    """The real CuPy, with a card or with the stand-in."""
    if not ON_A_CARD:
        return request.getfixturevalue("driver").cupy
    assert cards.obstacle() is None
    return importlib.import_module("cupy")
