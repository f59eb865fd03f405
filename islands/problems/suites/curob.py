"""cuROB (Ding and Tan, 2014), on generated instances."""

import itertools

import numpy as np
import psutil

from islands._checks import SettingError, whole
from islands.kernels import philox
from islands.problems.box import MAX_DIM
from islands.problems.problem import Problem
from islands.problems.suites.composite import (
    HYBRIDS,
    Array,
    Composite,
    Recipe,
    Transform,
    member,
    segment_edges,
)

_SIMPLE = """Sphere Ellipsoid Elliptic Discus Cigar Powers SharpValley Step Weierstrass Griewank
    Rastrigin* Rastrigin SchafferF7 GrieRosen Rosenbrock Schwefel* Schwefel Katsuura Lunacek Ackley
    HappyCat HGBat SchafferF6""".split()
_COMPOSITIONS = [
    Recipe(
        "Rosenbrock Elliptic* Cigar Discus Elliptic*",
        (10, 20, 30, 40, 50),
        (1e-10, 1e-6, 1e-26, 1e-6, 1e-6),
    ),
    Recipe("Schwefel* Rastrigin HGBat", (15, 15, 15), (1, 1, 1)),
    Recipe("Schwefel Rastrigin Elliptic", (20, 50, 40), (0.25, 1, 1e-7)),
    Recipe(
        "Schwefel HappyCat Elliptic Weierstrass Griewank",
        (20, 15, 10, 10, 40),
        (0.025, 0.1, 1e-8, 0.25, 1),
    ),
    Recipe("HGBat Rastrigin Schwefel Weierstrass Elliptic", (15,) * 5, (10, 10, 2.5, 2.5, 1e-6)),
    Recipe(
        "GrieRosen HappyCat Schwefel SchafferF6 Elliptic*",
        (10, 20, 30, 40, 50),
        (2.5, 10, 2.5, 5e-4, 1e-6),
    ),
    Recipe("H1 H2 H3", (10, 30, 50), (1, 1, 1)),
    Recipe("H4 H5 H6", (10, 30, 50), (1, 1, 1)),
]
RECIPES = dict(enumerate([*map(Recipe, [*_SIMPLE, *HYBRIDS]), *_COMPOSITIONS]))

_COPIES = 5  # of each matrix, while the table is built and used


def curob(function: int, dim: int, instance: int = 0) -> Problem:
    """Function 0 to 36 of cuROB, in [-100, 100]. Its minimum is 100.

    ``dim`` is at least 2, and at least 10 for hybrids and their compositions. ``instance`` is any
    whole number from 0; it decides the shifts and rotations.
    """
    function = member("the function of curob", function, list(RECIPES))
    recipe = RECIPES[function]
    dim = whole(
        f"the dimension of curob's function {function}",
        dim,
        10 if recipe.has_hybrid else 2,
        MAX_DIM,
    )
    instance = whole("instance", instance, 0)
    needed = _COPIES * 8 * dim * dim * len(recipe.names)
    if needed > (free := psutil.virtual_memory().available):
        raise SettingError(
            f"the rotations in {dim:,} dimensions need {needed / 2**30:,.1f} GiB of memory, "
            f"but {free / 2**30:,.1f} GiB is free"
        )
    return Composite(
        "curob",
        recipe,
        transforms(function, dim, instance),
        100.0,
        function=function,
        instance=instance,
    )


def transforms(function: int, dim: int, instance: int) -> list[Transform]:
    """Each component's shift, permutation and rotation, which couples variables within groups."""
    from scipy.special import ndtri  # slow to import, and workers do without it

    drawn = []
    for k, name in enumerate(RECIPES[function].names):
        key = int(
            np.random.SeedSequence([function, dim, k, instance]).generate_state(1, np.uint64)[0]
        )
        shift = (140 * _uniform(key, 0, dim) - 70) * (k != 2) + 0.0
        order, matrix = _uniform(key, 1, dim).argsort(kind="stable"), np.zeros((dim, dim))
        edges = segment_edges(name, dim) if name in HYBRIDS else [g * dim // 3 for g in range(4)]
        for number, (start, stop) in enumerate(itertools.pairwise(edges)):
            if size := stop - start:
                normals = ndtri(_uniform(key, 2 + number, size * size) + 2.0**-53)
                q, r = np.linalg.qr(normals.reshape(size, size))
                matrix[np.ix_(order[start:stop], order[start:stop])] = q * np.sign(np.diag(r))
        drawn.append(Transform(shift, matrix, order if name in HYBRIDS else None))
    return drawn


def _uniform(key: int, draw: int, count: int) -> Array:
    return philox.uniform(key, philox.INSTANCE, draw, count)
