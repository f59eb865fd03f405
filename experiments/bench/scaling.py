"""Start-up, and growth of time and memory at ten times the size."""

import functools
import subprocess
import sys
import tracemalloc

from experiments.bench.peers import ours
from experiments.bench.timing import fastest, pin_to_one_core, report

SMALL_RUN = (
    "import islands; islands.minimize(islands.problems.rastrigin(4), method='pso', max_iter=99)"
)
BASE = {"n_islands": 16, "size": 64, "dim": 30, "iterations": 1000}
SYMBOLS = {"n_islands": "K", "size": "ν", "dim": "n", "iterations": "the iterations"}


def _peak_bytes(settings: dict[str, int]) -> int:
    """Kernels allocate nothing, so all that a run takes is visible to tracemalloc."""
    tracemalloc.start()
    ours(**settings)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    """Print the ratios."""
    programs = {"ours": SMALL_RUN, "imports": "import numba, scipy.optimize"}
    seconds = fastest(
        {
            name: functools.partial(subprocess.run, [sys.executable, "-c", code], check=True)
            for name, code in programs.items()
        },
        5,
    )
    report("new process, import and a small run", f"{seconds['ours']:.2f} s", "target 2")
    report("over importing Numba and SciPy alone", f"{seconds['ours'] / seconds['imports']:.2f} ×")

    pin_to_one_core()
    cases = {"base": BASE} | {name: BASE | {name: 10 * BASE[name]} for name in BASE}
    seconds = fastest({name: ours(**settings) for name, settings in cases.items()}, 5)
    memory = {name: _peak_bytes(settings) for name, settings in cases.items()}
    for name, symbol in SYMBOLS.items():
        time, space = seconds[name] / seconds["base"], memory[name] / memory["base"]
        report(f"10 times {symbol}: time", f"{time:.1f} ×", f"memory {space:.2f} ×")
