"""A global line search along every variable at once, after Baudiš and Pošík's Brent-STEP (2015).

Each point of a batch changes one variable of the base. The changes that help are then tried
together. A variable's samples stay in its table when others move, which is exact if the variables
act apart, and otherwise only guides the search less well.
"""

import math

import numpy as np

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Indices, Matrix, Struct, Vector, viewer
from islands.kernels.vectors import copy
from islands.methods.compiled.state import (
    CHOICES,
    PROPOSE,
    START,
    UPDATE,
    IslandCore,
    keep_best,
    take_in,
    uniforms,
)

# These two are shares of the mean height in a variable's table.
_LEAST_GAIN = 1e-14  # that a vertex must promise
_DEPTH = 1e-3  # below the base, at which a split aims
_PENALTY = 1e5  # see mean_height
_SPLIT_EVERY, REVIEW_EVERY = 5, 8  # in sweeps


class Lines(Struct):
    """The tables have a row for each free variable, sorted by its abscissas, ``places``."""

    island: IslandCore
    base: Vector
    base_value: float
    earlier_value: float  # at the last review
    places: Matrix
    heights: Matrix  # above the base
    filled: Indices
    sweeps: int
    turn: int  # the next variable
    changed: Indices  # for each row of the last batch: its variable,
    tried: Vector  # the abscissa,
    rises: Vector  # and the height there
    count: int
    best_row: int
    best_value_tried: float
    is_combining: bool


@helper
def rebase(s: Lines) -> None:
    """Go to the best point known, with empty tables."""
    island = s.island
    copy(s.base, island.incumbent)
    s.base_value = s.earlier_value = island.incumbent_value
    s.sweeps, s.turn = 0, 0
    for i in range(len(s.filled)):
        s.places[i, 0], s.heights[i, 0], s.filled[i] = s.base[island.free[i]], 0.0, 1


@helper
def snapped(s: Lines, i: int, abscissa: float) -> float:
    """The nearest abscissa that variable i can have."""
    island, d = s.island, s.island.free[i]
    if island.is_integer[d]:
        abscissa = min(
            max(math.floor(abscissa + 0.5), island.lower[d] + 0.5), island.upper[d] - 0.5
        )
    return float(np.float32(abscissa)) if island.is_single else abscissa


@helper
def _vertex(s: Lines, i: int, least_gain: float) -> float:
    """The lowest vertex of the parabolas through the table's dips; NaN if none promises a gain."""
    x, h, chosen, lowest = s.places[i], s.heights[i], math.nan, -least_gain
    for middle in range(1, s.filled[i] - 1):
        if h[middle] > min(h[middle - 1], h[middle + 1]) and s.filled[i] > 3:
            continue
        left, right = x[middle] - x[middle - 1], x[middle + 1] - x[middle]
        falling, rising = (h[middle] - h[middle - 1]) / left, (h[middle + 1] - h[middle]) / right
        curvature = (rising - falling) / (left + right)
        offset = -(falling / curvature + left) / 2
        depth = h[middle] - curvature * offset * offset
        if max(left, right) > 10 * min(left, right) and s.sweeps % 2 and s.filled[i] > 5:
            # Vertices can creep up from one side for ever, so the far end is drawn in too.
            offset = math.copysign(math.sqrt(left * right), right - left)
        abscissa = snapped(s, i, x[middle] + offset)
        is_new = x[middle - 1] < abscissa < x[middle + 1] and abscissa != x[middle]
        if curvature > 0 and depth < lowest and is_new:
            chosen, lowest = abscissa, depth
    return chosen


@helper
def easiest(s: Lines, i: int, spread: float, split: float) -> float:
    """STEP: split the interval that needs the least curvature to dip below the base."""
    x, h, chosen, least = s.places[i], s.heights[i], math.nan, math.inf
    last = math.sqrt(min(abs(h[0]) / spread, 2.0) + _DEPTH)
    for j in range(1, s.filled[i]):
        root = math.sqrt(min(abs(h[j]) / spread, 2.0) + _DEPTH)
        difficulty, last = (last + root) / (x[j] - x[j - 1]), root
        if difficulty < least:
            abscissa = snapped(s, i, x[j - 1] + split * (x[j] - x[j - 1]))
            if x[j - 1] < abscissa < x[j]:
                chosen, least = abscissa, difficulty
    return chosen


@helper
def mean_height(s: Lines, i: int) -> float:
    """The table's mean height, without penalties: those far above any other distant height."""
    x, h, filled, least = s.places[i], s.heights[i], s.filled[i], CLIFF / _PENALTY
    base, far = s.base[s.island.free[i]], (x[filled - 1] - x[0]) / 50
    for j in range(filled):
        least = h[j] if 0 < h[j] < least and abs(x[j] - base) > far else least
    total = count = 0.0
    for j in range(filled):
        if h[j] < _PENALTY * least:
            total, count = total + h[j], count + 1
    return total / count if total > 0 else 1.0


@helper
def next_abscissa(s: Lines, i: int, u: float) -> float:
    """The walls first, and then vertices and splits by turns. NaN if nothing is left to try."""
    island, d, filled = s.island, s.island.free[i], s.filled[i]
    low, high = snapped(s, i, island.lower[d]), snapped(s, i, island.upper[d])
    if s.places[i, 0] > low:
        return low
    if s.places[i, filled - 1] < high:
        return high
    spread = mean_height(s, i)
    abscissa = _vertex(s, i, _LEAST_GAIN * spread) if s.sweeps % _SPLIT_EVERY else math.nan
    return abscissa if abscissa == abscissa else easiest(s, i, spread, 0.35 + 0.3 * u)


@helper
def _end_sweep(s: Lines) -> None:
    """Go to the best point known once the tables are full, or if this base is falling behind."""
    s.turn, s.sweeps = 0, s.sweeps + 1
    if s.sweeps >= s.places.shape[1] - 1:
        rebase(s)
    elif s.sweeps % REVIEW_EVERY == 0:
        if s.earlier_value - s.base_value < s.base_value - s.island.incumbent_value:
            rebase(s)
        s.earlier_value = s.base_value


@helper
def _propose(s: Lines) -> None:
    island = s.island
    if s.is_combining:
        island.proposed = 1
        copy(island.position[0], s.base)
        for row in range(s.count):
            if s.rises[row] < 0:
                island.position[0, island.free[s.changed[row]]] = s.tried[row]
        return
    s.count = idle_sweeps = 0
    copy(island.position[0], s.base)  # for a box so small that it has no other point
    while s.count == 0 and idle_sweeps <= s.places.shape[1]:
        if s.turn == len(s.filled):
            idle_sweeps += 1
            _end_sweep(s)
        uniforms(island, island.generation, CHOICES, min(len(island.value), len(s.filled)))
        u = island.noise
        while s.turn < len(s.filled) and s.count < len(island.value):
            abscissa = next_abscissa(s, s.turn, u[s.count])
            if abscissa == abscissa:
                s.changed[s.count], s.tried[s.count] = s.turn, abscissa
                copy(island.position[s.count], s.base)
                island.position[s.count, island.free[s.turn]] = abscissa
                s.count += 1
            s.turn += 1
    island.proposed = max(s.count, 1)


@helper
def _move(s: Lines, row: int) -> None:
    i = s.changed[row]
    s.base[s.island.free[i]] = s.tried[row]
    for j in range(s.filled[i]):
        s.heights[i, j] -= s.rises[row]


@helper
def note(s: Lines, i: int, abscissa: float, height: float) -> None:
    """Add a sample to the table of variable i."""
    j = s.filled[i]
    while j > 0 and s.places[i, j - 1] > abscissa:
        s.places[i, j], s.heights[i, j] = s.places[i, j - 1], s.heights[i, j - 1]
        j -= 1
    s.places[i, j], s.heights[i, j] = abscissa, height
    s.filled[i] += 1


@helper
def _update(s: Lines) -> None:
    island, gains = s.island, 0
    if s.is_combining:
        s.is_combining = False
        if island.value[0] < s.best_value_tried:
            for row in range(s.count):
                if s.rises[row] < 0:
                    _move(s, row)
            s.base_value = island.value[0]
            return
    else:
        s.best_row, s.best_value_tried = -1, s.base_value
        for row in range(s.count):
            rise = island.value[row] - s.base_value
            s.rises[row] = max(rise, -CLIFF) if rise < CLIFF else CLIFF  # NaN too
            note(s, s.changed[row], s.tried[row], s.rises[row])
            gains += rise < 0
            if island.value[row] < s.best_value_tried:
                s.best_row, s.best_value_tried = row, island.value[row]
        s.is_combining = gains > 1
    if s.best_row >= 0 and not s.is_combining:
        _move(s, s.best_row)
        s.base_value = s.best_value_tried
        for row in range(s.count):  # the other gains did not add up, so they are no longer true
            if row != s.best_row and s.rises[row] < 0:
                i = s.changed[row]
                for j in range(s.filled[i]):
                    s.heights[i, j] = abs(s.heights[i, j])


_view = viewer(Lines)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    s = _view(address, table)
    if request == START:
        rebase(s)
    elif request == PROPOSE:
        _propose(s)
    elif request == UPDATE:
        keep_best(s.island)
        _update(s)
    else:
        take_in(s.island)
