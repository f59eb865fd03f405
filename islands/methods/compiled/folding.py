"""Between the box, and the unbounded coordinates in which CMA-ES and BFGS move."""

import math

import numpy as np

from islands.kernels.helpers import helper
from islands.kernels.structs import Vector
from islands.methods.compiled.state import IslandCore

_BEND = 0.05  # the share of a range, at each wall, in which the coordinates are bent


@helper
def place(island: IslandCore, row: int, unfolded: Vector) -> None:
    """Set the free variables of a row of the batch, from coordinates in which the box is [0, 1].

    Space beyond is folded back, with a parabola at each wall. So a minimum on a wall is a smooth
    one, and the bounds need no penalty, which would depend on the scale of the values.
    """
    point, half = island.position[row], 1 + 2 * _BEND
    for i in range(len(island.free)):
        u, d = unfolded[i], island.free[i]
        if not _BEND <= u <= 1 - _BEND:
            u = u + _BEND
            u = abs(u - 2 * half * np.rint(u / (2 * half)))
            if u < 2 * _BEND:
                u = u * u / (4 * _BEND)
            elif u > 1:
                u = 1 - (half - u) * (half - u) / (4 * _BEND)
            else:
                u -= _BEND
        point[d] = island.lower[d] + u * (island.upper[d] - island.lower[d])


@helper
def locate(island: IslandCore, point: Vector, unfolded: Vector) -> None:
    """The reverse of :func:`place`."""
    for i in range(len(island.free)):
        d = island.free[i]
        u = (point[d] - island.lower[d]) / (island.upper[d] - island.lower[d])
        if u < _BEND:
            u = math.sqrt(4 * _BEND * max(u, 0.0)) - _BEND
        elif u > 1 - _BEND:
            u = 1 + _BEND - math.sqrt(4 * _BEND * max(1 - u, 0.0))
        unfolded[i] = u
