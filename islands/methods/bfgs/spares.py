"""Spare probes, which stand in for whichever probes of a gradient are late.

A spare probe lies along a random mix of the directions. So near the centre a function is linear,
and its value is a known mix of the values at the centre and at the other probes. Any n + 1 of all
these values then give the rest.
"""

import math

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Vector
from islands.kernels.vectors import add, dot, scale
from islands.methods.compiled.state import IslandCore, normals

_LEAST_NEW = 1e-6  # the squared length of an equation's part that the others do not have


@helper
def draw_mix(island: IslandCore, number: int, n: int) -> None:
    """Put the unit vector of a probe in ``island.noise``."""
    normals(island, island.generation, number, n)
    scale(island.noise, 1 / math.sqrt(dot(island.noise[:n], island.noise)), n)


@helper
def fill_in(island: IslandCore, probes: Vector, centre: float, rise: float, work: Matrix) -> float:
    """Complete the first n of ``probes`` from the rest, and return the centre's value.

    ``rise`` is what the curvature adds to each probe. ``work`` has n + 1 columns, and two rows more
    than there are spares. This is Kaczmarz's method on orthogonalised equations, so a value that
    they leave open stays near the mean of the others.
    """
    n, mean, count = work.shape[1] - 1, 0.0, 0
    for i in range(len(probes)):
        if probes[i] < CLIFF:
            count += 1
            mean += (probes[i] - mean) / count
    if count == 0:
        return centre
    heights, is_open, used = work[0], work[1], 2
    for i in range(n + 1):
        value = probes[i] if i < n else centre + rise
        is_open[i] = 0.0 if value < CLIFF else 1.0
        heights[i] = value - mean if value < CLIFF else 0.0
    for number in range(n, len(probes)):
        draw_mix(island, number, n)
        mix, row = island.noise, work[used]
        mix[n] = 1.0
        for i in range(n):
            mix[n] -= mix[i]
        miss = probes[number] - mean - dot(heights, mix)
        for i in range(n + 1):
            row[i] = mix[i] * is_open[i]
        for earlier in range(2, used):
            add(row, -dot(row, work[earlier]), work[earlier], n + 1)
        if probes[number] < CLIFF and dot(row, row) > _LEAST_NEW:
            add(heights, miss / dot(row, row), row, n + 1)
            scale(row, 1 / math.sqrt(dot(row, row)), n + 1)
            used += 1
    for i in range(n):
        probes[i] = probes[i] if probes[i] < CLIFF else mean + heights[i]
    return mean + heights[n] - rise if centre != centre else centre
