"""Putting modules together from the CUDA files.

Files are joined here, and not by ``#include``, since CuPy's cache of binaries sees only the text
that it is given.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

OPTIONS = ("--std=c++17", "--fmad=false")

_SWARM = ("philox.cuh", "swarm.cuh", "variants.cuh", "iteration.cuh", "migration.cuh")
# NVRTC has none of these headers. What an objective needs of them is in standard.cuh.
_STANDARD_HEADER = re.compile(
    r"^[ \t]*#[ \t]*include[ \t]*[<\"]"
    r"(c?(math|float|limits|stdlib|stdint|stddef|stdio|assert)(\.h)?|algorithm)[>\"]",
    re.MULTILINE,
)
_DEFINED_MACRO = re.compile(r"^[ \t]*#[ \t]*define[ \t]+(\w+)", re.MULTILINE)
_DECLARED_INTEGER = re.compile(r"\btypedef[\w\s]+\bu?int\d+_t\s*;|\busing\s+u?int\d+_t\s*=")
_DECLARED_CONSTANT = re.compile(r"\b(?:double|float|real|auto|int|const)\s+([A-Z][A-Z_\d]+)\s*[={]")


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


def of_user(source: str, name: str) -> str:
    """A user's code, with its own line numbers, after what it may expect of C's library."""
    source = _STANDARD_HEADER.sub("", source.removeprefix("\ufeff"))
    # Code that declares its own M_PI or uint64_t must not meet ours, nor may the kernels that
    # follow it meet its macros.
    head = "#define ISLANDS_OWN_INTEGERS\n" * bool(_DECLARED_INTEGER.search(source))
    head += file("standard.cuh") + _undefining(_DECLARED_CONSTANT.findall(source))
    tail = _undefining(macro for macro in _DEFINED_MACRO.findall(source) if macro != name)
    return f'{head}#line 1 "objective.cu"\n{source}\n\n{tail}'


def _undefining(macros: Iterable[str]) -> str:
    return "".join(f"#undef {macro}\n" for macro in macros)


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
    return _module(dtype, None, *_SWARM, "steps.cu", **flags)


def evaluation(dtype: np.dtype, function: DeviceFunction) -> str:
    """The module with ``evaluate_rows``."""
    return _module(dtype, function, "evaluate.cu")
