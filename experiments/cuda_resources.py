"""Compiles the CUDA kernels with NVRTC, which needs no card, and lists registers and spills.

``python -m experiments.cuda_resources`` prints the table of ``docs/gpu.md``.
"""

import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from islands import problems
from islands.kernels.cuda import sources

ARCHITECTURES = ("75", "80", "90")
DTYPES: tuple[np.dtype, ...] = (np.dtype("float32"), np.dtype("float64"))
# What CuPy's RawModule adds to the options that it is given.
_CUPY_OPTIONS = ("-ftz=true",)


class Usage(NamedTuple):
    """What the assembler reports of one kernel."""

    registers: int
    spilled_bytes: int


def compile_module(source: str, architecture: str) -> dict[str, Usage]:
    """Compile as at run time, through CuPy's own wrapper of NVRTC."""
    from cupy.cuda.compiler import _NVRTCProgram

    log = io.StringIO()
    options: tuple[str, ...] = (
        *sources.OPTIONS,
        *_CUPY_OPTIONS,
        "--device-as-default-execution-space",
    )
    options += (f"-arch=sm_{architecture}", "--ptxas-options=-v")
    _NVRTCProgram(source, "module.cu", method="cubin").compile(options, log)
    usage = {}
    for name, text in re.findall(r"entry function '(\w+)'(.*?registers)", log.getvalue(), re.S):
        spills = sum(map(int, re.findall(r"(\d+) bytes spill", text)))
        usage[name] = Usage(int(re.findall(r"(\d+) registers", text)[0]), spills)
    return usage


def seasons(dtype: np.dtype, name: str, variants: bool) -> Iterator[tuple[str, str]]:
    """The label and the source of each mapping of the season kernel, for a classic function."""
    function = getattr(problems, name)(2).device_function()
    for mapping, in_shared in itertools.product((1, 2), (True, False)):
        label = f"PsoV{mapping}, {'shared' if in_shared else 'global'}" + ", variants" * variants
        yield label, sources.season(dtype, function, mapping, in_shared, variants)


def main() -> None:
    """Print registers, and spilled bytes in brackets, for Rastrigin."""
    columns = list(itertools.product(DTYPES, ARCHITECTURES))
    rows: dict[str, list[str]] = {}
    for (dtype, architecture), variants in itertools.product(columns, (False, True)):
        modules = list(seasons(dtype, "rastrigin", variants))
        modules += [] if variants else [("", sources.steps(dtype, 1, False))]
        for label, source in modules:
            for kernel, usage in compile_module(source, architecture).items():
                cell = f"{usage.registers} ({usage.spilled_bytes})"
                rows.setdefault(label or f"`{kernel}`", []).append(cell)
    print("| Kernel |", " | ".join(f"{dtype} sm_{sm}" for dtype, sm in columns), "|")
    print("|---" * (1 + len(columns)) + "|")
    for label, cells in rows.items():
        print(f"| {label} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
