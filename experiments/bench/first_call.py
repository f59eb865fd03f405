"""The README's first example as a whole process, against SciPy's differential evolution."""

import os
import subprocess
import sys
import tempfile

from experiments.bench.timing import medians, report

_ARGUMENTS = "(lambda x: (x[0] - 1) ** 2 + abs(x[1]), [(-5, 5)] * 2, seed=1)"
OURS = f"import islands; islands.minimize{_ARGUMENTS}"
SCIPY = f"import scipy.optimize; scipy.optimize.differential_evolution{_ARGUMENTS}"


def _run(program: str, cache: str) -> None:
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, "-c", program], env=environment, check=True, capture_output=True
    )


def _run_cold() -> None:
    with tempfile.TemporaryDirectory() as empty:
        _run(OURS, empty)


def main() -> None:
    """Print the times with an empty kernel cache, and with a full one."""
    with tempfile.TemporaryDirectory() as kept:
        calls = {
            "cold": _run_cold,
            "warm": lambda: _run(OURS, kept),
            "SciPy": lambda: _run(SCIPY, kept),
        }
        seconds = medians(calls, 5)
    for name, label in (("cold", "nothing compiled yet"), ("warm", "kernels on disk")):
        note = f"{seconds[name]:.1f} s" + "; target 10" * (name == "cold")
        report(f"{label}, time over SciPy's", f"{seconds[name] / seconds['SciPy']:.1f} ×", note)
