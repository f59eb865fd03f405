"""Tune a kernel regression with named, log-scaled and categorical variables."""

from typing import Any

import numpy as np

import islands

RANDOM = np.random.default_rng(0)
INPUTS = RANDOM.uniform(-3, 3, 120)
OUTPUTS = np.sin(2 * INPUTS) + 0.05 * RANDOM.standard_normal(120)
KERNELS = {
    "gaussian": lambda r: np.exp(-r * r),
    "laplacian": lambda r: np.exp(-r),
    "box": lambda r: 1.0 * (r < 1),
}


def score(p: dict[str, Any]) -> float:
    """R² on the second half of the data, after a fit to the first."""
    centres = np.linspace(-3, 3, p["centres"])
    features = KERNELS[p["kernel"]](np.abs(INPUTS[:, None] - centres) / p["width"])
    fit, held_out = features[:60], features[60:]
    gram = fit.T @ fit + p["penalty"] * np.eye(len(centres))
    errors = held_out @ np.linalg.solve(gram, fit.T @ OUTPUTS[:60]) - OUTPUTS[60:]
    return float(1 - np.mean(errors**2) / np.var(OUTPUTS[60:]))


if __name__ == "__main__":
    space = {
        "kernel": islands.Choice(list(KERNELS)),
        "centres": islands.Integer(3, 30),
        "width": islands.Real(1e-3, 1e2, log=True),
        "penalty": islands.Real(1e-9, 1e3, log=True),
    }
    result = islands.minimize(score, space, maximize=True, max_evals=1500, seed=1)
    print(f"R² of {result.fun:.2f} at {result.x}")
