"""The operators that make a child of a front's point. Points are in the box [0, 1]."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import helper, kernel
from islands.kernels.structs import Indices, Matrix, Vector
from islands.kernels.vectors import add, copy

BETWEEN, MEAN, DIFFERENCE, ACROSS, GAUSSIAN, FEW, CROSSOVER, FAR, REDRAWN = range(9)
#: Those that compete for children. The last serves only while nothing is feasible.
OPERATORS = REDRAWN
#: A child has so many uniform numbers, then one for each variable; and a normal one for each.
DRAWS = 8


class Parents(NamedTuple):
    """A pool as the kernel sees it. Member i is at ``points[rows[i]]``."""

    points: Matrix
    rows: Indices
    nearest: NDArray[np.int64]  # as in Pool; it has no rows if the order gives the neighbours
    is_smooth: NDArray[np.bool_]
    is_choice: NDArray[np.bool_]


@helper
def _neighbour(p: Parents, member: int, reach: float) -> int:
    """A reach of 0 is the next, and of ±1 the furthest. The sign picks the side."""
    if len(p.nearest):
        last = p.nearest.shape[1] - 1
        return int(p.nearest[member, min(int(math.pow(last, abs(reach))) + (reach < 0), last)])
    last = len(p.rows) - 1
    steps = int(math.copysign(math.pow(max(len(p.rows) / 3, 2.0), abs(reach)), reach))
    found = member + steps if 0 <= member + steps <= last else member - steps
    return min(max(found, 0), last)


@helper
def _row_near(p: Parents, member: int, reach: float) -> int:
    return int(p.rows[_neighbour(p, member, reach)])


@helper
def _any_row(p: Parents, u: float) -> int:
    return int(p.rows[int(u * len(p.rows))])


@helper
def _size(u: float, low: float, high: float) -> float:
    """A factor from 10 ** ``low`` to 10 ** ``high``."""
    return math.pow(10.0, low + u * (high - low))


@helper
def _is_changed(u: Vector, d: int, chance: float) -> bool:
    """One variable always is."""
    return bool(u[DRAWS + d] < chance or d == int(u[0] * (len(u) - DRAWS)))


@helper
def _between(p: Parents, member: int, x: Vector, u: Vector) -> None:
    """Halfway to the next point; at an end of the front, beyond that end."""
    is_end = member == len(p.rows) - 1 or (member == 0 and u[0] < 0.5)
    share = (0.35 + 0.3 * u[1]) * (-2.0 if is_end else 1.0)
    other = p.points[_row_near(p, member, 0.3 * u[2] if len(p.nearest) else 0.0)]
    for d in range(len(x)):
        x[d] += share * (other[d] - x[d])


@helper
def _mean_of_neighbours(p: Parents, member: int, x: Vector, u: Vector, z: Vector) -> None:
    """Their errors partly cancel, as in an evolution strategy's recombination."""
    kept = 0.4 * z[0]
    for d in range(len(x)):
        x[d] *= kept
    for factor in (1.0, -1.0, 0.7, -0.7):
        add(x, (1 - kept) / 4, p.points[_row_near(p, member, factor * u[0] * u[0])], len(x))


@helper
def _difference(p: Parents, member: int, x: Vector, u: Vector) -> None:
    size = _size(u[0], -1.0, 0.0)
    first, second = (
        p.points[_row_near(p, member, 2 * u[1] - 1)],
        p.points[_row_near(p, member, 2 * u[2] - 1)],
    )
    for d in range(len(x)):
        x[d] += size * (first[d] - second[d])


@helper
def _across_front(p: Parents, member: int, x: Vector, u: Vector) -> None:
    """A second difference has little along the front, and keeps the scatter across it."""
    size = math.copysign(_size(u[0], -1.0, 0.2), u[1] - 0.5)
    middle = _neighbour(p, member, 1.4 * u[2] - 0.7)
    ahead, behind = p.points[_row_near(p, middle, u[3])], p.points[_row_near(p, middle, -u[3])]
    centre = p.points[p.rows[middle]]
    for d in range(len(x)):
        x[d] += size * ((ahead[d] + behind[d]) / 2 - centre[d])


@helper
def _gaussian(p: Parents, member: int, x: Vector, u: Vector, z: Vector) -> None:
    """Mostly the step is smaller than the way to a neighbour."""
    other, spacing = p.points[_row_near(p, member, u[0] - 0.5)], 1e-9
    for d in range(len(x)):
        spacing += abs(other[d] - x[d]) / len(x)
    size = spacing * _size(u[2], -1.7, 0.0) if u[1] < 0.6 else _size(u[2], -4.0, -0.7)
    add(x, size, z, len(x))


@helper
def _few_variables(p: Parents, x: Vector, u: Vector, z: Vector) -> None:
    """One or two take a step of any size, or are drawn anew."""
    size = _size(u[0], -3.0, 0.0)
    for first in range(2, 8 if u[1] < 0.25 else 5, 3):
        d = int(u[first] * len(x))
        is_drawn = p.is_choice[d] or u[first + 1] < (0.15 if p.is_smooth[d] else 0.4)
        x[d] = u[first + 2] if is_drawn else x[d] + size * z[d]


@helper
def _crossover(p: Parents, x: Vector, u: Vector, z: Vector) -> None:
    """A little of another point's, and a small change so that the child is new."""
    other = p.points[_any_row(p, u[1])]
    for d in range(len(x)):
        if _is_changed(u, d, u[2] / 2):
            x[d] += (1 + 0.05 * z[d] * p.is_smooth[d]) * (other[d] - x[d])


@helper
def _far_difference(p: Parents, x: Vector, u: Vector) -> None:
    size, first, second = (
        _size(u[1], -0.7, 0.0),
        p.points[_any_row(p, u[2])],
        p.points[_any_row(p, u[3])],
    )
    for d in range(len(x)):
        if _is_changed(u, d, u[4]):
            x[d] += size * (first[d] - second[d])


@kernel
def breed(
    p: Parents, members: Indices, operators: Indices, draws: Matrix, normals: Matrix, out: Matrix
) -> None:
    """Write a child for each of ``members``, by its operator."""
    for child in range(len(members)):
        member, operator = members[child], operators[child]
        x, u, z = out[child], draws[child], normals[child]
        copy(x, p.points[p.rows[member]])
        if operator == BETWEEN:
            _between(p, member, x, u)
        elif operator == MEAN:
            _mean_of_neighbours(p, member, x, u, z)
        elif operator == DIFFERENCE:
            _difference(p, member, x, u)
        elif operator == ACROSS:
            _across_front(p, member, x, u)
        elif operator == GAUSSIAN:
            _gaussian(p, member, x, u, z)
        elif operator == FEW:
            _few_variables(p, x, u, z)
        elif operator == CROSSOVER:
            _crossover(p, x, u, z)
        elif operator == FAR:
            _far_difference(p, x, u)
        else:  # one variable anywhere in its range, which leaves a plateau or a local minimum
            x[int(u[0] * len(x))] = u[1]
        for d in range(len(x)):
            x[d] = min(max(x[d], 0.0), 1.0)
