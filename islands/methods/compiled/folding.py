"""Between the box, and the unbounded coordinates in which CMA-ES and BFGS move."""

import math

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import helper
from islands.kernels.structs import Vector
from islands.methods.base import State
from islands.methods.compiled.state import IslandCore

# The share of a range, at each wall, in which a new island bends the coordinates. A narrow valley
# that runs into the bend is curved by it, and following that is slow. A wide bend, though, makes a
# minimum on a wall quicker to find.
BEND = 0.004


@helper
def fold(island: IslandCore, row: int, unfolded: Vector) -> None:
    """Set the free variables of a row of the batch, from coordinates in which the box is [0, 1].

    Space beyond is folded back, with a parabola at each wall. So a minimum on a wall is a smooth
    one, and the bounds need no penalty, which would depend on the scale of the values.
    """
    point, bend = island.position[row], island.bend
    half = 1 + 2 * bend
    for i in range(len(island.free)):
        u, d = unfolded[i], island.free[i]
        if not bend <= u <= 1 - bend:
            u = u + bend
            u = abs(u - 2 * half * np.rint(u / (2 * half)))
            if u < 2 * bend:
                u = u * u / (4 * bend)
            elif u > 1:
                u = 1 - (half - u) * (half - u) / (4 * bend)
            else:
                u -= bend
        point[d] = island.lower[d] + u * (island.upper[d] - island.lower[d])


@helper
def locate(island: IslandCore, point: Vector, unfolded: Vector) -> None:
    """The reverse of :func:`fold`."""
    bend = island.bend
    for i in range(len(island.free)):
        d = island.free[i]
        u = (point[d] - island.lower[d]) / (island.upper[d] - island.lower[d])
        if u < bend:
            u = math.sqrt(4 * bend * max(u, 0.0)) - bend
        elif u > 1 - bend:
            u = 1 + bend - math.sqrt(4 * bend * max(1 - u, 0.0))
        unfolded[i] = u


def points_at(states: State, unfolded: NDArray[np.float64]) -> NDArray[np.float64]:
    """:func:`fold` for Python: a point for each island, from a row of ``unfolded``."""
    bend = states["bend"][:, None]
    half = 1 + 2 * bend
    u = np.abs((unfolded + bend + half) % (2 * half) - half)
    low, high = u * u / (4 * bend), 1 - (half - u) ** 2 / (4 * bend)
    bent = np.where(u < 2 * bend, low, np.where(u > 1, high, u - bend))
    shares = np.zeros_like(states["lower"])
    shares[:, states["free"][0]] = np.where(abs(unfolded - 0.5) <= 0.5 - bend, unfolded, bent)
    points = states["lower"] + shares * (states["upper"] - states["lower"])
    return np.minimum(points, states["upper"])
