"""Good minima that lie apart from each other.

A minimum's isolation is its distance from the nearest better one (Preuss, 2010). The best of a
funnel is isolated, however many of its neighbours are archived, so no funnel crowds out the others.
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Matrix, Struct, Vector
from islands.kernels.vectors import copy, rank


class Archive(Struct):
    """The box is [0, 1], and a distance is the root mean square over the variables."""

    minima: Matrix
    minimum_values: Vector
    isolations: Vector
    minimum_order: Indices  # scratch
    archived: int
    least_distance: float


@helper
def _distance(archive: Archive, slot: int, point: Vector) -> float:
    squares = 0.0
    for d in range(len(point)):
        gap = archive.minima[slot, d] - point[d]
        squares += gap * gap
    return math.sqrt(squares / max(len(point), 1))


@helper
def _remove(archive: Archive, slot: int) -> None:
    """The others' isolations stay, as a memory of it."""
    archive.archived -= 1
    copy(archive.minima[slot], archive.minima[archive.archived])
    archive.minimum_values[slot] = archive.minimum_values[archive.archived]
    archive.isolations[slot] = archive.isolations[archive.archived]


@helper
def _least_useful(archive: Archive) -> int:
    """The minimum with the most rank for its isolation."""
    order, least, lowest = archive.minimum_order, 0, math.inf
    rank(archive.minimum_values, order, archive.archived)
    for at in range(1, archive.archived):
        if archive.isolations[order[at]] / at <= lowest:
            least, lowest = order[at], archive.isolations[order[at]] / at
    return least


@helper
def offer(archive: Archive, point: Vector, value: float) -> None:
    """Keep ``point`` in place of its close neighbours, if it beats them."""
    values, isolation = archive.minimum_values, 1.0
    for slot in range(archive.archived):
        if values[slot] <= value:
            isolation = min(isolation, _distance(archive, slot, point))
    if isolation <= archive.least_distance or not value < math.inf:
        return
    for slot in range(archive.archived - 1, -1, -1):
        distance = _distance(archive, slot, point)
        if distance <= archive.least_distance:
            _remove(archive, slot)
        elif values[slot] > value:
            archive.isolations[slot] = min(archive.isolations[slot], distance)
    copy(archive.minima[archive.archived], point)
    values[archive.archived] = value
    archive.isolations[archive.archived] = isolation
    archive.archived += 1
    if archive.archived == len(values):
        _remove(archive, _least_useful(archive))


@helper
def pick_two(
    archive: Archive, isolation: float, chance: float, first: float, second: float
) -> tuple[int, int]:
    """A better and a worse minimum, from the uniform numbers ``first`` and ``second``.

    Going down from the best, each that has at least ``isolation`` is picked with that ``chance``.
    """
    order, count = archive.minimum_order, 0
    rank(archive.minimum_values, order, archive.archived)
    for at in range(archive.archived):
        is_needed = archive.archived - at + count <= 2
        if archive.isolations[order[at]] >= isolation or is_needed:
            order[count] = order[at]
            count += 1
    better = int(math.log(1 - first) / math.log(1 - chance)) % (count - 1)
    further = int(math.log(1 - second) / math.log(1 - chance)) % (count - 1 - better)
    return order[better], order[better + 1 + further]
