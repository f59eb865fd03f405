"""The coordinate search in batches of a set width.

The variables take turns at a batch's rows, so a wide batch has several samples of each. One is
chosen as in the narrow search, and the others split intervals. The gains of one batch are tried
together in the first row of the next.
"""

import math

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Struct, Vector, viewer
from islands.kernels.vectors import best_of, copy
from islands.methods.compiled.state import (
    CHOICES,
    PROPOSE,
    START,
    UPDATE,
    keep_best,
    scatter_row,
    take_in,
    uniforms,
)
from islands.methods.coordinate import kernel
from islands.methods.coordinate.kernel import Lines

_NO_VARIABLE = -1  # a row that is not a sample of one


class WideLines(Struct):
    """A sample waits in its table with a guessed height, so that the next goes elsewhere."""

    lines: Lines
    splits: Vector  # a random number for each row
    best_single: Vector  # the best point that differs from the base in one variable
    best_single_value: float
    is_review_due: bool
    is_exhausted: bool  # the last batch found nothing left to try
    has_gaps: bool  # a NaN is a value that has not come, and tells nothing


@helper
def _slot(s: Lines, i: int, abscissa: float) -> int:
    """The first entry of a table that is not left of ``abscissa``."""
    j = 0
    while j < s.filled[i] and s.places[i, j] < abscissa:
        j += 1
    return j


@helper
def _choose(s: Lines, i: int, u: float, is_repeat: bool) -> float:
    """Where variable i is tried next; NaN if its table is full, or nothing is left to try."""
    filled, d = s.filled[i], s.island.free[i]
    if filled == s.places.shape[1]:
        return math.nan
    low, high = kernel.snapped(s, i, s.island.lower[d]), kernel.snapped(s, i, s.island.upper[d])
    has_walls = s.places[i, 0] <= low and s.places[i, filled - 1] >= high
    if is_repeat and has_walls:
        return kernel.easiest(s, i, kernel.mean_height(s, i), 0.35 + 0.3 * u)
    return kernel.next_abscissa(s, i, u)


@helper
def _propose_combination(s: Lines) -> bool:
    """Put the lowest place of every table in the first row, if several are below the base."""
    point, gains = s.island.position[0], 0
    copy(point, s.base)
    for i in range(len(s.filled)):
        lowest = best_of(s.heights[i], s.filled[i])
        if s.heights[i, lowest] < 0:
            point[s.island.free[i]] = s.places[i, lowest]
            gains += 1
    return gains > 1


@helper
def _review(w: WideLines) -> None:
    """Go to the best point known once the tables are full, or if this base is falling behind."""
    s = w.lines
    is_behind = s.earlier_value - s.base_value < s.base_value - s.island.incumbent_value
    if w.is_exhausted or (w.is_review_due and is_behind):
        kernel.rebase(s)
        w.best_single_value = math.inf
    if w.is_review_due:
        s.earlier_value = s.base_value
    w.is_review_due = False


@helper
def _propose(w: WideLines) -> None:
    s = w.lines
    island, n = s.island, len(s.filled)
    _review(w)
    island.proposed = island.width
    uniforms(island, island.generation, CHOICES, island.width)
    copy(w.splits[: island.width], island.noise)
    s.is_combining = _propose_combination(s)
    s.changed[0] = _NO_VARIABLE
    row = 1 if s.is_combining else 0
    turns = misses = 0
    ends_sweep = False
    while row < island.width and misses < n:
        i = s.turn
        abscissa = _choose(s, i, w.splits[row], turns >= n)
        s.turn = (i + 1) % n
        ends_sweep |= s.turn == 0
        turns += 1
        misses = 0 if abscissa == abscissa else misses + 1
        if abscissa == abscissa:
            j = _slot(s, i, abscissa)
            left, right = s.heights[i, max(j - 1, 0)], s.heights[i, min(j, s.filled[i] - 1)]
            kernel.note(s, i, abscissa, max(left / 2 + right / 2, 0.0))
            s.changed[row] = i
            s.tried[row] = abscissa
            copy(island.position[row], s.base)
            island.position[row, island.free[i]] = abscissa
            row += 1
    w.is_exhausted = misses >= n and not s.is_combining and row == 0
    for spare in range(row, island.width):
        s.changed[spare] = _NO_VARIABLE
        scatter_row(island, spare)
    if ends_sweep:
        s.sweeps += 1
        w.is_review_due = s.sweeps % kernel.REVIEW_EVERY == 0


@helper
def _move_to(s: Lines, point: Vector, value: float) -> None:
    """Make ``point`` the base. Each of its changes is in a table."""
    for i in range(len(s.filled)):
        abscissa = point[s.island.free[i]]
        if abscissa != s.base[s.island.free[i]]:
            height = s.heights[i, _slot(s, i, abscissa)]
            for j in range(s.filled[i]):
                s.heights[i, j] -= height
    copy(s.base, point)
    s.base_value = value


@helper
def _forget_gains(s: Lines) -> None:
    """They did not add up, so they are no longer true."""
    for i in range(len(s.filled)):
        for j in range(s.filled[i]):
            s.heights[i, j] = abs(s.heights[i, j])


@helper
def _drop(s: Lines, i: int, slot: int) -> None:
    s.filled[i] -= 1
    for j in range(slot, s.filled[i]):
        s.places[i, j], s.heights[i, j] = s.places[i, j + 1], s.heights[i, j + 1]


@helper
def _update(w: WideLines) -> None:
    s = w.lines
    island, to_beat = s.island, min(w.best_single_value, s.base_value)
    keep_best(island)
    for row in range(island.proposed):
        i, value = s.changed[row], island.value[row]
        if i != _NO_VARIABLE and w.has_gaps and value != value:
            _drop(s, i, _slot(s, i, s.tried[row]))
        elif i != _NO_VARIABLE:
            rise = value - s.base_value
            s.heights[i, _slot(s, i, s.tried[row])] = max(rise, -CLIFF) if rise < CLIFF else CLIFF
            if value < min(w.best_single_value, s.base_value):
                w.best_single_value = value
                copy(w.best_single, island.position[row])
    if s.is_combining and w.has_gaps and island.value[0] != island.value[0]:
        return  # the next batch tries the combination again
    if s.is_combining and island.value[0] < to_beat:
        _move_to(s, island.position[0], island.value[0])
        w.best_single_value = math.inf
    elif w.best_single_value < s.base_value and (s.is_combining or to_beat < s.base_value):
        _move_to(s, w.best_single, w.best_single_value)
        _forget_gains(s)
        w.best_single_value = math.inf
    elif s.is_combining:
        _forget_gains(s)


_view = viewer(WideLines)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    w = _view(address, table)
    if request == START:
        kernel.rebase(w.lines)
        w.best_single_value = math.inf
    elif request == PROPOSE:
        _propose(w)
    elif request == UPDATE:
        _update(w)
    else:
        take_in(w.lines.island)
