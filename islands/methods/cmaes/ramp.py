"""How the runs of ``restarts="ramp"`` build on each other, and save samples where they can.

In one funnel, runs end in different local minima around its bottom. Their errors partly cancel in
their centroid, so the next run starts there. A large λ is needed only to see through ripples: while
the median falls in every generation, there are none to see through, and λ shrinks.

Large runs that end in the very same minimum have found all that their funnel holds. A lower basin
is then likely to be narrow, so small runs from random points come before the next large one.
"""

import math

from islands.kernels.jit import helper
from islands.kernels.structs import Struct, Vector
from islands.kernels.vectors import add, dot

# Ends that lie further apart are in different funnels. It is a root mean square, in ranges.
_SAME_FUNNEL = 0.15
# Ends are in the same minimum if they are this near with equal values, or this near with any.
_SAME_MINIMUM, _SAME_POINT = 0.008, 1e-7
_SMALL_RUNS = 8  # times the square of the repeats
# λ shrinks by a factor for each generation of a streak beyond its least length.
_LEAST_STREAK, _FEWER_SAMPLES = 6, 0.8
_SETBACK = 4  # the generations that a streak loses when the median does not fall


class Ramp(Struct):
    """In unfolded coordinates."""

    centroid: Vector  # of the ends of the latest runs in one funnel, each weighted by its λ
    centroid_weight: float
    is_in_funnel: bool  # the latest large run ended near that centroid
    end_value: float  # of that run
    repeats: int  # the large runs in a row that ended in the minimum of the one before
    small_runs_due: int
    streak: int  # of this run


@helper
def add_end(r: Ramp, end: Vector, size: int, value: float, precision: float) -> None:
    """Note where a large run ended, and its value to within ``precision``. ``end`` is used up."""
    n = len(end)
    add(end, -1.0, r.centroid, n)
    distance = math.sqrt(dot(end, end) / n) if r.centroid_weight > 0 else math.inf
    r.is_in_funnel = distance < _SAME_FUNNEL
    r.centroid_weight = r.centroid_weight * r.is_in_funnel + size
    add(r.centroid, size / r.centroid_weight, end, n)
    is_repeat = distance < (_SAME_MINIMUM if abs(value - r.end_value) <= precision else _SAME_POINT)
    r.repeats, r.end_value = (r.repeats + 1) * is_repeat, value
    r.small_runs_due = _SMALL_RUNS * r.repeats * r.repeats


@helper
def next_size(r: Ramp, has_fallen: bool, least: int, most: int) -> int:
    """λ for the next generation, after one in which the median fell or did not."""
    r.streak = r.streak + 1 if has_fallen else max(r.streak - _SETBACK, 0)
    size = int(most * _FEWER_SAMPLES ** max(r.streak - _LEAST_STREAK, 0))
    if size <= least:  # so that λ can grow again at once
        r.streak -= has_fallen
    return min(max(size, least), most)
