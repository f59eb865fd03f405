"""BFGS in batches of a set width, where an iteration usually takes one batch.

A line search tries several steps at once. The likeliest of them come with the probes for their own
gradient, so that if one is good enough, the next iteration has its slopes already. For a step
near it they are interpolated.
"""

import math

import numpy as np
from numpy.typing import NDArray

from islands._ranking import CLIFF
from islands.kernels.jit import helper
from islands.kernels.structs import Matrix, Struct, Vector, viewer
from islands.kernels.vectors import add, best_of, copy, dot, largest
from islands.methods.base import State
from islands.methods.bfgs import descent, kernel, spares
from islands.methods.bfgs.kernel import HOPPING, PROBING, SCATTERING, SEARCHING, Bfgs
from islands.methods.compiled.folding import fold
from islands.methods.compiled.state import PROPOSE, START, UPDATE, scatter, scatter_row, take_in

# The steps that are tried, as multiples of the expected one. Further ones lie between these.
_MULTIPLES = (1.0, 0.4, 2.5, 0.15, 6.0, 1.5, 0.65, 0.04, 14.0)
_MOST_PROBED = 3  # of the steps
_STEPS_BESIDE_SPARES = 4
# A step with probes is taken if it gains this share of what the best step gains.
_GOOD_ENOUGH = 0.2
_LEAST_RATIO = 0.3  # of a step to a probed one, for its slopes to be interpolated
_REACH = 0.3 * descent.REACH  # the step may turn out shorter than expected
_LOST_IN_ROUNDING = 1e-13  # as a share of the value
_MOST_BATCHES = 3  # of one line search


class WideBfgs(Struct):
    """The first ``steps`` rows of a line search's batch are steps, and the rest are probes."""

    bfgs: Bfgs
    follows_migrants: bool  # else its runs start on their own, so that islands differ
    steps: int
    probed_steps: int
    probes_each: int
    next_reach: float  # of those probes
    alphas: Vector
    equations: Matrix  # scratch for spares.py
    trend: float  # the step that is expected, as a multiple of Newton's; 0 is 1


@helper
def _probe(s: Bfgs, row: int, alpha: float, number: int, reach: float) -> None:
    """Make a row the probe ``number`` around the step ``alpha``.

    The first n lie ahead. Further ones lie behind if differences are central, and else are spares.
    """
    d, n = s.descent, len(s.home)
    copy(d.scratch, d.x)
    if alpha:
        add(d.scratch, alpha, d.path, n)
    if number < n or (d.is_central and not alpha):
        add(d.scratch, reach if number < n else -reach, d.directions[number % n], n)
    else:
        spares.draw_mix(s.island, number, n)
        for i in range(n):
            add(d.scratch, reach * s.island.noise[i], d.directions[i], n)
    copy(s.island.position[row], s.anchor)
    fold(s.island, row, d.scratch)


@helper
def _propose_line(w: WideBfgs) -> None:
    s = w.bfgs
    d, n, width = s.descent, len(s.home), s.island.width
    needed = max(n, min(2 * n, width - _STEPS_BESIDE_SPARES)) if d.is_redundant else n
    w.probed_steps = min(max(1, (width - 1) // (needed + 1)), _MOST_PROBED)
    w.probes_each = min(needed, width - 1 - (2 < width <= needed))
    if d.tries == 0 and w.trend > 0:
        d.alpha *= w.trend
    else:
        w.trend = 1.0
    w.steps = width - w.probed_steps * w.probes_each
    w.next_reach = _REACH * math.sqrt(d.alpha * dot(d.slopes, d.slopes) / 2)
    longest = 2 * descent.LONGEST_STEP / largest(d.path)
    for row in range(w.steps):
        turn = row // len(_MULTIPLES)
        between = 0.6 ** (turn * 0.618 % 1)
        w.alphas[row] = (
            min(d.alpha * _MULTIPLES[row % len(_MULTIPLES)], longest * 0.8**row) * between
        )
        kernel.offer(s, row, w.alphas[row], d.path)
    for probe in range(w.probed_steps * w.probes_each):
        alpha = w.alphas[probe // w.probes_each]
        _probe(s, w.steps + probe, alpha, probe % w.probes_each, w.next_reach)


@helper
def _propose(w: WideBfgs) -> None:
    s = w.bfgs
    island, d = s.island, s.descent
    island.proposed = island.width
    if s.phase == SCATTERING:
        scatter(island)
    elif s.phase == SEARCHING:
        _propose_line(w)
    for row in range(island.width if s.phase in (HOPPING, PROBING) else 0):
        if s.phase == HOPPING:
            kernel.aim_hop(s, row)
            kernel.offer(s, row, d.alpha, d.path)
        elif s.probed + row < len(s.home) * (1 + (d.is_central or d.is_redundant)):
            _probe(s, row, 0.0, s.probed + row, d.reach)
        else:
            scatter_row(island, row)


@helper
def _take_probes(s: Bfgs, first: int, count: int) -> None:
    """Note the values of so many rows. Once there are enough, turn them into a path."""
    d, n = s.descent, len(s.home)
    for row in range(first, first + min(count, n * (1 + d.is_central) - s.probed)):
        d.probes[s.probed] = s.island.value[row]
        s.probed += 1
    if s.probed < n * (1 + d.is_central):
        return
    s.phase = SEARCHING
    if not descent.aim(d):
        kernel.end_iteration(s)


@helper
def _fill_in(w: WideBfgs, first: int, count: int, centre: float, reach: float) -> float:
    """Complete the probes in so many rows from their spares, and return their centre's value."""
    island, rise = w.bfgs.island, w.bfgs.descent.unit * reach * reach / 2
    return spares.fill_in(island, island.value[first : first + count], centre, rise, w.equations)


@helper
def _take_line(w: WideBfgs) -> None:
    s = w.bfgs
    d, values = s.descent, s.island.value
    for step in range(w.probed_steps if w.probes_each > len(s.home) else 0):
        first = w.steps + step * w.probes_each
        values[step] = _fill_in(w, first, w.probes_each, values[step], w.next_reach)
    best, probed = best_of(values, w.steps), best_of(values, w.probed_steps)
    if not values[best] < d.fx:
        shortest = best_of(w.alphas, w.steps)
        d.alpha = w.alphas[shortest]
        has_tries = descent.search_line(d, values[shortest])
        if d.unit * dot(d.slopes, d.slopes) < _LOST_IN_ROUNDING * abs(d.fx):  # what is left to gain
            kernel.restart(s)
        elif not has_tries or (d.tries >= _MOST_BATCHES and w.steps > 2):
            kernel.end_iteration(s)
        return
    has_probes = d.fx - values[probed] >= _GOOD_ENOUGH * (d.fx - values[best])
    chosen = probed if has_probes else best
    d.best_alpha = w.alphas[chosen]
    d.best_try = values[chosen]
    w.trend = math.sqrt(w.trend * w.alphas[best] / d.alpha) if d.tries == 0 else 1.0
    iteration = d.iteration
    kernel.end_iteration(s)
    is_same_run = s.phase == PROBING and d.iteration > iteration
    ratio = w.alphas[chosen] / w.alphas[probed]
    can_interpolate = (
        ratio > _LEAST_RATIO and w.probes_each >= len(s.home) and values[probed] < CLIFF
    )
    if is_same_run and (has_probes or can_interpolate):
        first = w.steps + probed * w.probes_each
        for row in range(first, first + w.probes_each * (not has_probes)):
            values[row] += values[chosen] - values[probed]
        d.reach, d.beyond = w.next_reach, 1 - ratio
        _take_probes(s, first, w.probes_each)


@helper
def _update(w: WideBfgs) -> None:
    s = w.bfgs
    island = s.island
    kernel.note_batch(s)
    if s.phase == SCATTERING:
        kernel.begin_at_best(s)
    elif s.phase == HOPPING:
        best = best_of(island.value, island.proposed)
        kernel.aim_hop(s, best)  # the same random numbers give the same hop
        kernel.land(s, island.value[best])
    elif s.phase == PROBING:
        d, n = s.descent, len(s.home)
        if d.is_redundant and not (d.is_central or s.probed) and island.proposed > n:
            _fill_in(w, 0, min(island.proposed, 2 * n), d.fx, d.reach)
        _take_probes(s, 0, island.proposed)
    else:
        _take_line(w)


def suffices(state: State, has_value: NDArray[np.bool_]) -> bool | None:
    """Whether a batch's values give every slope; None if it has no probes to spare."""
    phase, n = state["phase"].item(), state["home"].shape[1]
    if phase == SEARCHING and (count := state["probes_each"].item()) > n:
        first = state["steps"].item()
        return bool(has_value[0] + has_value[first : first + count].sum() > n)
    if phase != PROBING or state["probed"].item() or len(has_value) < 2 * n:
        return None
    ahead, behind = has_value[: 2 * n].reshape(2, n)
    if state["is_central"].item():
        return bool((ahead | behind).all())
    return bool(ahead.sum() + behind.sum() >= n)


_view = viewer(WideBfgs)


def step(address: int, table: int, request: int) -> None:
    """See ``methods/compiled``."""
    w = _view(address, table)
    island = w.bfgs.island
    if request == START:
        kernel.start(w.bfgs)
        if not w.follows_migrants and island.own_best_value < math.inf:
            kernel.begin_at(w.bfgs, island.own_best, island.own_best_value)
    elif request == PROPOSE:
        _propose(w)
    elif request == UPDATE:
        _update(w)
    else:
        take_in(island)
        island.has_improving_migrant &= w.follows_migrants
