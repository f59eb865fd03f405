"""Putting modules together from the CUDA files.

Files are joined here, and not by ``#include``, since CuPy's cache of binaries sees only the text
that it is given.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

OPTIONS = ("--std=c++17", "--fmad=false")

_SWARM = ("philox.cuh", "swarm.cuh", "variants.cuh", "iteration.cuh")


@dataclass(frozen=True, eq=False)
class DeviceFunction:
    """The source of ``real name(Point x, int dim, const double* data)``, and its data."""

    name: str
    code: str
    data: NDArray[np.float64]


@functools.cache
def file(name: str) -> str:
    """A file's text, marked so that the compiler's messages name it."""
    return f'#line 1 "{name}"\n{Path(__file__).with_name(name).read_text("utf-8")}\n'


def _module(dtype: np.dtype, function: DeviceFunction | None, *files: str, **flags: int) -> str:
    defined: dict[str, object] = {"real": "float" if dtype == np.float32 else "double", **flags}
    if function:
        defined["objective"] = f"::{function.name}"
    head = "".join(f"#define ISLANDS_{name.upper()} {value}\n" for name, value in defined.items())
    code = function.code + "\n" if function else ""
    return head + file("common.cuh") + code + "".join(map(file, files))


def season(
    dtype: np.dtype, function: DeviceFunction, mapping: int, in_shared: bool, variants: bool
) -> str:
    """The module with ``pso_season``."""
    flags = {"mapping": mapping, "in_shared": int(in_shared), "variants": int(variants)}
    return _module(dtype, function, *_SWARM, "season.cu", **flags)


def steps(dtype: np.dtype, mapping: int, variants: bool) -> str:
    """The module with every other PSO kernel."""
    flags = {"mapping": mapping, "in_shared": 0, "variants": int(variants)}
    return _module(dtype, None, *_SWARM, "steps.cu", "migration.cu", **flags)


def evaluation(dtype: np.dtype, function: DeviceFunction) -> str:
    """The module with ``evaluate_rows``."""
    return _module(dtype, function, "evaluate.cu")
