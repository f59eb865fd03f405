"""Tune a simulator that takes a while, on eight processes, without losing work to a crash.

Stop it at any moment, even with ``kill -9``, and run it again: it goes on where it was.
"""

import time

import numpy as np

import islands

TIMES = np.linspace(0, 5, 50)
MEASURED = 2.0 * np.exp(-0.4 * TIMES) * np.cos(3.0 * TIMES)


def misfit(x: np.ndarray) -> float:
    """How far a damped oscillation is from the measurements."""
    amplitude, damping, frequency = x
    time.sleep(0.05)  # a real simulator would take minutes here
    simulated = amplitude * np.exp(-damping * TIMES) * np.cos(frequency * TIMES)
    return float(np.mean((simulated - MEASURED) ** 2))


if __name__ == "__main__":
    result = islands.minimize(
        misfit,
        [(0.1, 5), (0, 2), (0.5, 10)],
        executor="processes",  # or "ray", for a cluster
        workers=8,
        concurrency="workers",  # the search plans for eight points at once
        max_evals=800,
        checkpoint="slow-simulator",
        progress=True,
        seed=1,
    )
    print(f"amplitude, damping, frequency: {result.x.round(3)}")
    print(f"the workers were {result.utilization:.0%} busy for {result.seconds:.0f} s")
