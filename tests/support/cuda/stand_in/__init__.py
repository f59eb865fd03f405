"""A stand-in for NVIDIA's driver, on which the real CuPy and NVRTC run without a card.

From 14.3, CuPy reaches the driver through function pointers that ``cuda.bindings`` exports. They
are replaced just before CuPy is imported. NVRTC compiles each module for the card that is shown,
and g++ compiles the same source for the host, which is what runs.

Environment variables describe the machine, so that child processes see it too:

    STAND_IN_CARDS      names from ``cards.py``, with commas between; if unset, there is no driver
    STAND_IN_DRIVER     the driver's CUDA version; by default 12090
    STAND_IN_ERROR      a status with which the driver fails to start
    STAND_IN_FREE       the bytes that are free on each card
    STAND_IN_SANITIZER  run the package's kernels on threads, built with this ``-fsanitize``
    STAND_IN_BUILDS     the folder for the host's binaries
"""

import importlib.machinery
import sys


class _CupyFinder:
    """Waits for ``import cupy``, so that a process which never imports it pays nothing."""

    def find_spec(self, name, path=None, target=None):
        spec = importlib.machinery.PathFinder.find_spec(name) if name == "cupy" else None
        if spec is None:
            return None
        execute = spec.loader.exec_module

        def execute_on_the_stand_in(module):
            from tests.support.cuda.stand_in import driver, kernels  # noqa: F401 (it adds calls)

            driver.replace_entry_points()
            execute(module)
            driver.follow_sources(module.cuda.compiler)

        spec.loader.exec_module = execute_on_the_stand_in
        return spec


def install():
    """Call it before CuPy is imported."""
    if not any(isinstance(finder, _CupyFinder) for finder in sys.meta_path):
        assert "cupy" not in sys.modules
        sys.meta_path.insert(0, _CupyFinder())
