"""How the runs of ``restarts="ramp"`` build on each other, and save samples where they can.

In one funnel, runs end in different local minima around its bottom. Their errors partly cancel in
their centroid, so the next run starts there. A large λ is needed only to see through ripples: while
the median falls in every generation, there are none to see through, and λ shrinks.
"""

import math

from islands.kernels.helpers import helper
from islands.kernels.structs import Struct, Vector
from islands.kernels.vectors import add, dot

# Ends that lie further apart are in different funnels. It is a root mean square, in ranges.
_SAME_FUNNEL = 0.15
# λ shrinks by a factor for each generation of a streak beyond its least length.
_LEAST_STREAK, _FEWER_SAMPLES = 6, 0.8
_SETBACK = 4  # the generations that a streak loses when the median does not fall


class Ramp(Struct):
    """In unfolded coordinates."""

    centroid: Vector  # of the ends of the latest runs in one funnel, each weighted by its λ
    centroid_weight: float
    streak: int  # of this run


@helper
def add_end(r: Ramp, end: Vector, size: int) -> bool:
    """Note where a run ended, and say if that is in the funnel of the last. ``end`` is used up."""
    n = len(end)
    add(end, -1.0, r.centroid, n)
    is_near = r.centroid_weight > 0 and math.sqrt(dot(end, end) / n) < _SAME_FUNNEL
    r.centroid_weight = r.centroid_weight * is_near + size
    add(r.centroid, size / r.centroid_weight, end, n)
    return is_near


@helper
def next_size(r: Ramp, has_fallen: bool, least: int, most: int) -> int:
    """λ for the next generation, after one in which the median fell or did not."""
    r.streak = r.streak + 1 if has_fallen else max(r.streak - _SETBACK, 0)
    size = int(most * _FEWER_SAMPLES ** max(r.streak - _LEAST_STREAK, 0))
    if size <= least:  # so that λ can grow again at once
        r.streak -= has_fallen
    return min(max(size, least), most)
