"""Two-dimensional landscapes. A function that needs ten variables is cut through its optimum."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata

from experiments.lab import Lab
from islands import problems
from islands.problems.suites import cec, curob
from islands.problems.suites.bbob import FUNCTIONS

_COLUMNS = 8


def _suite(create: Any, recipes: dict[int, Any]) -> dict[str, Any]:
    def title(number: int) -> str:
        names = recipes[number].names
        return f"{number} {names[0] if len(names) == 1 else 'composition'}"

    return {
        title(number): create(number, 10 if recipe.has_hybrid else 2)
        for number, recipe in recipes.items()
    }


def _sheet(named: dict[str, Any], resolution: int) -> Figure:
    columns = min(_COLUMNS, len(named))
    rows = math.ceil(len(named) / columns)
    figure = Figure(figsize=(1.15 * columns, 1.3 * rows), layout="constrained")
    for number, (title, problem) in enumerate(named.items(), 1):
        low, high = problem.bounds[0]
        points = np.tile(problem.x_opt, (resolution**2, 1))
        points[:, :2] = np.stack(
            np.meshgrid(*[np.linspace(low, high, resolution)] * 2), axis=-1
        ).reshape(-1, 2)
        axes = figure.add_subplot(rows, columns, number, xticks=[], yticks=[])
        # Ranks, since a method that only compares values sees just those.
        axes.imshow(
            rankdata(problem(points)).reshape(resolution, -1),
            origin="lower",
            extent=(low, high) * 2,
        )
        axes.plot(*problem.x_opt[:2], "r+", scalex=False, scaley=False)
        axes.set_title(title, fontsize=8)
    return figure


def run(study: Any, lab: Lab) -> None:
    """A sheet for each suite."""
    sheets = {
        "classic": {
            name: getattr(problems, name)(2)
            for name in ("sphere", "ackley", "rastrigin", "rosenbrock")
        },
        "cec2014": _suite(problems.cec2014, cec.RECIPES),
        "curob": _suite(problems.curob, curob.RECIPES),
        "bbob": {f"f{number}": problems.bbob(number, 2) for number in FUNCTIONS},
    }
    for name, named in sheets.items():
        lab.plot(f"gallery-{name}", [_sheet(named, study.resolution)])
