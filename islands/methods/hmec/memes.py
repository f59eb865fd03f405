"""Hooke-Jeeves, Nelder-Mead and Monte-Carlo for many searches in step, one evaluation at a time.

Each call takes the values of the searches' trial points and writes their next ones. All that a
search remembers is in its row of the arrays. Values are never NaN: the caller makes those infinite.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from islands.kernels.jit import inline, kernel

Array = NDArray[np.float64]

# Columns of Searches.marks.
MODE, INDEX, SIGN = range(3)
START, EXPLORE, EXPLORE_AFTER_PATTERN, PATTERN = range(4)
BUILD, REFLECT, EXPAND, CONTRACT, SHRINK = range(4, 9)

_LONGER, _SHORTER = 1.5, 1.5**-0.25


class Searches(NamedTuple):
    """One meme's searches."""

    trial: Array  # (search, dim); at the start, the point to start from
    value: Array  # (search,): of the trial
    scale: Array  # (search,): the step, as a share of each variable's range
    marks: NDArray[np.int64]  # (search, column)
    variables: NDArray[np.int64]  # (search, count): those to vary, in order
    # Hooke-Jeeves: the base, and the point explored from, in full. Nelder-Mead: the simplex, then
    # the reflected point, in `variables`. Monte-Carlo: the best point.
    # Each row starts with its value.
    rows: Array  # (search, row, 1 + length)
    width: Array  # (dim,)


@inline
def _copy(to: Array, source: Array) -> None:
    for d in range(len(to)):
        to[d] = source[d]


@kernel
def note(
    points: Array, values: Array, trial: Array, value: Array, found: Array, best: Array
) -> None:
    """Take in a batch, whose rows are (meme, search), and keep each search's best."""
    for row in range(len(values)):
        at = divmod(row, value.shape[1])
        _copy(trial[at], points[row])
        value[at] = values[row] if values[row] == values[row] else np.inf
        if value[at] < best[at]:
            best[at] = value[at]
            _copy(found[at], points[row])


@kernel
def monte_carlo(s: Searches, normals: Array) -> None:
    """A normal step from the best point. Its length is steady at one success in five."""
    for i in range(len(s.trial)):
        here, is_first = s.rows[i, 0], s.marks[i, MODE] == START
        if not is_first:
            s.scale[i] = min(1.0, s.scale[i] * (_LONGER if s.value[i] < here[0] else _SHORTER))
        if is_first or s.value[i] < here[0]:
            here[0], s.marks[i, MODE] = s.value[i], EXPLORE
            _copy(here[1:], s.trial[i])
        for d in range(len(s.width)):
            s.trial[i, d] = here[1 + d] + normals[i, d] * s.scale[i] * s.width[d]


@kernel
def hooke_jeeves(s: Searches) -> None:
    """Try each variable up, then down. After a gain, jump as far again; else halve the step."""
    for i in range(len(s.trial)):
        trial, marks, base, here = s.trial[i], s.marks[i], s.rows[i, 0], s.rows[i, 1]
        if marks[MODE] in (START, PATTERN) or s.value[i] < here[0]:
            here[0] = s.value[i]
            _copy(here[1:], trial)
            if marks[MODE] == START:
                _copy(base, here)
            if marks[MODE] in (START, PATTERN):
                marks[MODE], marks[INDEX] = (
                    EXPLORE if marks[MODE] == START else EXPLORE_AFTER_PATTERN,
                    -1,
                )
            marks[INDEX], marks[SIGN] = marks[INDEX] + 1, 1
        else:
            marks[INDEX], marks[SIGN] = marks[INDEX] + (marks[SIGN] < 0), -marks[SIGN]
        if marks[INDEX] == s.variables.shape[1]:
            if here[0] < base[0]:
                for d in range(len(trial)):
                    trial[d] = here[1 + d] + (here[1 + d] - base[1 + d])
                _copy(base, here)
                marks[MODE] = PATTERN
                continue
            s.scale[i] *= 0.5 if marks[MODE] == EXPLORE else 1.0
            _copy(here, base)
            marks[MODE], marks[INDEX] = EXPLORE, 0
        _copy(trial, here[1:])
        d = s.variables[i, marks[INDEX]]
        trial[d] += marks[SIGN] * s.scale[i] * s.width[d]


@inline
def _keep(s: Searches, i: int, row: int) -> None:
    s.rows[i, row, 0] = s.value[i]
    for j in range(s.variables.shape[1]):
        s.rows[i, row, 1 + j] = s.trial[i, s.variables[i, j]]


@inline
def _sort_simplex(simplex: Array, vertices: int) -> None:
    for last in range(1, vertices):
        for at in range(last, 0, -1):
            if simplex[at, 0] >= simplex[at - 1, 0]:
                break
            for j in range(simplex.shape[1]):
                simplex[at, j], simplex[at - 1, j] = simplex[at - 1, j], simplex[at, j]


@inline
def _along(s: Searches, i: int, factor: float) -> None:
    """Try the better vertices' centroid, plus ``factor`` times the way from the worst to it."""
    count = s.variables.shape[1]
    for j in range(count):
        centroid = 0.0
        for vertex in range(count):
            centroid += s.rows[i, vertex, 1 + j] / count
        s.trial[i, s.variables[i, j]] = centroid + factor * (centroid - s.rows[i, count, 1 + j])


@inline
def _respond(s: Searches, i: int) -> int:
    """Take in a reflection, an expansion or a contraction, and return the next mode."""
    worst, value, simplex, mode = s.variables.shape[1], s.value[i], s.rows[i], s.marks[i, MODE]
    reflected = simplex[worst + 1]
    if mode == REFLECT and not simplex[0, 0] <= value < simplex[worst - 1, 0]:
        _keep(s, i, worst + 1)
        is_best = value < simplex[0, 0]
        _along(s, i, 2.0 if is_best else 0.5 if value < simplex[worst, 0] else -0.5)
        return EXPAND if is_best else CONTRACT
    if mode == EXPAND and not value < reflected[0]:
        _copy(simplex[worst], reflected)
    elif mode == CONTRACT and not (value <= reflected[0] and value < simplex[worst, 0]):
        s.marks[i, INDEX] = 1
        return SHRINK
    else:
        _keep(s, i, worst)
    return REFLECT


@kernel
def nelder_mead(s: Searches) -> None:
    """The usual coefficients: reflection 1, expansion 2, contraction and shrinking 1/2."""
    count = s.variables.shape[1]
    for i in range(len(s.trial)):
        marks, simplex, variables = s.marks[i], s.rows[i], s.variables[i]
        if marks[MODE] in (START, BUILD, SHRINK):
            _keep(s, i, marks[INDEX])
            marks[INDEX] += 1
            marks[MODE] = REFLECT if marks[INDEX] > count else max(BUILD, marks[MODE])
        else:
            marks[MODE] = _respond(s, i)
        if marks[MODE] == REFLECT:
            _sort_simplex(simplex, count + 1)
            _along(s, i, 1.0)
            s.scale[i] = 0.0
            for j in range(count):
                for vertex in range(1, count + 1 if s.width[variables[j]] > 0 else 0):
                    edge = abs(simplex[vertex, 1 + j] - simplex[0, 1 + j]) / s.width[variables[j]]
                    s.scale[i] = max(s.scale[i], edge)
        for j in range(count if marks[MODE] in (BUILD, SHRINK) else 0):
            towards = simplex[marks[INDEX], 1 + j] - simplex[0, 1 + j]
            step = marks[SIGN] * s.scale[i] * s.width[variables[j]] * (j + 1 == marks[INDEX])
            s.trial[i, variables[j]] = simplex[0, 1 + j] + (
                step if marks[MODE] == BUILD else towards / 2
            )
