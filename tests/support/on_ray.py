"""A small search for tests on a cluster, and its result in this process."""

from islands import minimize
from tests.support.results import BOX, squares

SETTINGS = {"method": "pso", "n_islands": 2, "island_size": 4, "season_length": 1, "seed": 5}
ON_RAY = SETTINGS | {"executor": "ray"}


def calm(**settings):
    return minimize(squares, BOX, **SETTINGS | settings)
