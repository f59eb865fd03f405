"""The clock cycles of PSO's kernel for one coordinate of eight particles, without Python."""

import statistics
from time import perf_counter

import numba
import numpy as np

from experiments.bench.peers import ours
from experiments.bench.timing import pin_to_one_core, report
from islands.kernels.lanes import WIDTH

DIM = 30
_SQUARINGS = 3_000_000
_CYCLES_A_SQUARING = 3  # on x86-64 CPUs since about 2017


@numba.njit
def _square_repeatedly(number: np.uint64, times: int) -> np.uint64:
    for _ in range(times):
        number *= number
    return number


def _cycles_a_second() -> float:
    """A virtual machine does not tell its clock rate, so time steps that wait for each other."""
    began = perf_counter()
    _square_repeatedly(np.uint64(3), _SQUARINGS)
    return _SQUARINGS * _CYCLES_A_SQUARING / (perf_counter() - began)


def main() -> None:
    """Print the medians."""
    pin_to_one_core()
    for dtype in ("float64", "float32"):
        run, clocks, cycles = ours(16, 64, DIM, 300, dtype=dtype), [], []
        for _ in range(16):
            clocks.append(_cycles_a_second())
            result = run()
            cycles.append(clocks[-1] * result.evaluation_seconds / result.nfev * WIDTH / DIM)
        note = f"at {statistics.median(clocks) / 1e9:.2f} GHz"
        report(f"16 × 64 × {DIM}, {dtype}", f"{statistics.median(cycles):.0f} cycles", note)
