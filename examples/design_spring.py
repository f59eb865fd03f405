"""The cheapest coil spring that is stiff enough, with a simulator in an external process.

The variables are the wire's diameter in mm, the number of coils (an integer) and the material (a
category, as an index). Each worker starts one simulator and keeps it.
"""

import subprocess
import sys

import numpy as np
from scipy.optimize import NonlinearConstraint

import islands

# Name, shear modulus in N/mm², and price for each mm³.
MATERIALS = [("steel", 79e3, 1.0), ("bronze", 41e3, 3.1), ("titanium", 44e3, 7.5)]
COIL_DIAMETER = 30.0

# It stands in for a real solver: it reads a design from a line, and prints the cost.
SIMULATOR = """
import math, sys
for line in sys.stdin:
    wire, coils, diameter, price = map(float, line.split())
    print(price * math.pi**2 * wire**2 * diameter * (coils + 2) / 4, flush=True)
"""


class Simulator:
    """The external process. It cannot be pickled, so ``PerWorker`` builds one on each worker."""

    def __init__(self) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            [sys.executable, "-c", SIMULATOR], stdin=pipe, stdout=pipe, text=True
        )

    def __call__(self, x: np.ndarray) -> float:
        """The cost of a design."""
        price = MATERIALS[int(x[2])][2]
        print(x[0], x[1], COIL_DIAMETER, price, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())

    def close(self) -> None:
        """End the process. It is called when the run ends."""
        self.process.communicate()


def stiffness(x: np.ndarray) -> float:
    """In N/mm."""
    return MATERIALS[int(x[2])][1] * x[0] ** 4 / (8 * COIL_DIAMETER**3 * x[1])


if __name__ == "__main__":
    result = islands.minimize(
        islands.PerWorker(Simulator),
        [(1, 8), (4, 20), (0, len(MATERIALS) - 1)],
        integrality=[False, True, True],
        constraints=NonlinearConstraint(stiffness, 20, np.inf),
        eval_timeout=10,
        on_error="skip",
        max_evals=6000,
        seed=1,
    )
    wire, coils, material = result.x
    print(f"{MATERIALS[int(material)][0]}, {coils:.0f} coils of {wire:.2f} mm wire")
