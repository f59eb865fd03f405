"""Fitting the rates of an epidemic model to noisy counts."""

import numpy as np
from scipy.integrate import odeint

import islands

DAYS = np.arange(0.0, 60.0, 3.0)
TRUE_RATES = np.array([0.45, 0.12])


def infected(rates: np.ndarray) -> np.ndarray:
    """The share of people who are infected on each of ``DAYS``, by the SIR model."""
    contact, recovery = rates

    def change(state: np.ndarray, day: float) -> list[float]:
        new = contact * state[0] * state[1]
        return [-new, new - recovery * state[1]]

    return odeint(change, [0.999, 0.001], DAYS)[:, 1]


def misfit(rates: np.ndarray, observed: np.ndarray) -> float:
    """The sum of squared errors."""
    return float(np.sum((infected(rates) - observed) ** 2))


if __name__ == "__main__":
    observed = infected(TRUE_RATES) + np.random.default_rng(0).normal(0, 0.003, len(DAYS))
    result = islands.minimize(
        misfit, [(0, 2), (0, 1)], args=(observed,), max_evals=3000, on_error="skip", seed=1
    )
    print(f"contact {result.x[0]:.2f}, recovery {result.x[1]:.2f}")
