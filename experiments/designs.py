"""Constrained design problems with well-known best values.

``python -m experiments.designs`` solves each from several seeds, with the defaults of ``minimize``.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint

import islands


class Design(NamedTuple):
    """The arguments of ``minimize``, the best known value, and how near to it counts."""

    arguments: dict[str, Any]
    best: float
    tolerance: float


def _vessel_cost(x: Any) -> float:
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return float(
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + shell**2 * (3.1661 * length + 19.84 * radius)
    )


def _vessel_limits(x: Any) -> list[float]:
    volume = math.pi * x[2] ** 2 * (x[3] + 4 / 3 * x[2])
    return [0.0193 * x[2] - x[0] / 16, 0.00954 * x[2] - x[1] / 16, 1_296_000 - volume]


def _beam_cost(x: Any) -> float:
    return float(1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1]))


def _beam_limits(x: Any) -> list[float]:
    weld, length, height, thickness = x.tolist()
    load, span, young, shear_modulus = 6000, 14, 30e6, 12e6
    arm = math.hypot(length / 2, (weld + height) / 2)
    polar = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twist = load / (math.sqrt(2) * weld * length), load * (span + length / 2) * arm / polar
    buckling = 4.013 * young * height * thickness**3 / 6 / span**2
    return [
        math.sqrt(direct**2 + direct * twist * length / arm + twist**2) - 13_600,
        6 * load * span / (thickness * height**2) - 30_000,
        weld - thickness,
        0.10471 * weld**2 + 0.04811 * height * thickness * (14 + length) - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * thickness) - 0.25,
        load - buckling * (1 - height / (2 * span) * math.sqrt(young / (4 * shear_modulus))),
    ]


DESIGNS = {
    "pressure vessel": Design(
        {
            "fun": _vessel_cost,
            "bounds": [(1, 99), (1, 99), (10, 200), (10, 200)],
            "integrality": [True, True, False, False],
            "constraints": NonlinearConstraint(_vessel_limits, -np.inf, 0),
        },
        6059.714,
        1e-3,
    ),
    "welded beam": Design(
        {
            "fun": _beam_cost,
            "bounds": [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
            "constraints": NonlinearConstraint(_beam_limits, -np.inf, 0),
        },
        1.724852,
        1e-3,
    ),
    "Hock-Schittkowski 71": Design(
        {
            "fun": lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
            "bounds": [(1, 5)] * 4,
            "constraints": [
                NonlinearConstraint(lambda x: x[0] * x[1] * x[2] * x[3], 25, np.inf),
                NonlinearConstraint(lambda x: x @ x, 40, 40),
            ],
        },
        17.0140173,
        1e-2,
    ),
}


def solve(name: str, starts: int, **settings: Any) -> Any:
    """A multi-start at 200,000 evaluations."""
    arguments, best, tolerance = DESIGNS[name]
    goal: dict[str, Any] = {"f_opt": best, "accuracy": best * tolerance}
    return islands.multistart(
        **arguments, **goal, starts=starts, seed=0, max_evals=200_000, **settings
    )


def solve_from_one_simulator(name: str, starts: int, **settings: Any) -> Any:
    """A multi-start at 20,000 calls of one function that gives the value and the constraints."""
    arguments, best, tolerance = DESIGNS[name]
    arguments = arguments | {"f_opt": best, "accuracy": best * tolerance}
    cost, limits = arguments.pop("fun"), arguments.pop("constraints").fun
    count = len(limits(np.ones(len(arguments["bounds"]))))
    arguments |= {"n_constraints": count, "max_evals": 20_000, "seed": 0}
    return islands.multistart(
        lambda x: (cost(x), limits(x)), starts=starts, **arguments, **settings
    )


def _report(label: str, result: Any, best: float) -> None:
    worst = max(run.fun for run in result.runs) / best - 1
    print(f"{label}: {result.message} The worst is {worst:.1e} above, relatively.")


if __name__ == "__main__":
    with islands.session():
        for name, design in DESIGNS.items():
            _report(name, solve(name, 10), design.best)
        for name in ("pressure vessel", "welded beam"):
            result = solve_from_one_simulator(name, 100)
            _report(f"{name}, with n_constraints", result, DESIGNS[name].best)
