"""How kernels are compiled and cached. All use of the internals of Numba's compiler is here.

``tuned`` cuts that compiler down, and compiles in about a quarter of the time. Where a release of
Numba lacks what it builds on, ``stock`` takes its place, and gives the same results.
"""

import importlib
from typing import Any

#: No fastmath: it assumes that no value is NaN. No reference counts: kernels never allocate.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def choose() -> Any:
    """The module ``tuned`` if this Numba allows it, and else ``stock``."""
    try:
        return importlib.import_module("islands.kernels.compiler.tuned")
    except (ImportError, AttributeError):
        return importlib.import_module("islands.kernels.compiler.stock")
