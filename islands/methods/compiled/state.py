"""The state that all compiled methods share, and what they do with it."""

import numpy as np
from numba import types

from islands.kernels import philox, vmath
from islands.kernels.jit import helper, inline
from islands.kernels.lanes import WIDTH, sqrt
from islands.kernels.pointers import Pointer, load, pointer_to, store
from islands.kernels.structs import Indices, Matrix, Struct, Vector
from islands.kernels.vectors import best_of, copy, is_better, rank, worst_of

# What a method's step is asked to do:
#   START    the population has just been scattered, and the incumbent's value is finite
#   PROPOSE  write rows of `position`, and set `proposed` to their number: `width`, or at least 1
#   UPDATE   learn their values
#   RECEIVE  take in `arrival`, for the individual `slot`
#   LEARN    note that another island has evaluated `arrival`, if the method `learns_from_others`
START, PROPOSE, UPDATE, RECEIVE, LEARN = range(5)
STEP = types.void(types.intp, types.intp, types.intp)
PROXY = -1  # the slot of an arrival that is to replace nobody

NOISE_BLOCK = 2 * WIDTH  # random numbers are drawn so many at a time
# Streams of random numbers, within a generation. Those from 0 up are for a batch's rows.
CHOICES, MEAN = 2**32 - 1, 2**32 - 2


class IslandCore(Struct):
    """Points are in the user's coordinates, as float64 whatever their type."""

    evaluations: int
    nonfinite: int
    generation: int  # the batches that have been evaluated
    key: np.uint64
    is_single: bool  # points are rounded to float32
    is_searching: bool  # else the population is to be scattered
    width: int  # with concurrency, the points that every batch has; else 0
    scattered: int  # with a width, the points of the population that have been evaluated so far
    lower: Vector
    upper: Vector
    bend: float  # see folding.py
    is_integer: Indices
    free: Indices  # the variables that the method moves
    position: Matrix  # the batch
    value: Vector
    proposed: int
    told: int
    best_position: Matrix  # the population
    best_value: Vector
    best_slot: int  # as of the last summary
    worst_slot: int
    own_best: Vector  # the best point that the island has evaluated
    own_best_value: float
    recent: Matrix  # see Cohort.recent
    arrival: Vector
    arrival_value: float
    slot: int
    incumbent: Vector  # the best point that it knows of, migrants included
    incumbent_value: float
    has_improving_migrant: bool  # the incumbent is a migrant that is not used yet
    patience: int  # unless 0, it starts anew after so many evaluations without a better own best
    fruitless: int  # the count of those
    noise: Vector  # scratch, as are the next two
    batch_order: Indices
    order: Indices


@inline
def _store_uniforms(noise: Pointer, block: int, words: philox.Words) -> None:
    store(noise, block * NOISE_BLOCK, philox.unit(words[0], words[1]))
    store(noise, block * NOISE_BLOCK + WIDTH, philox.unit(words[2], words[3]))


@helper
def uniforms(island: IslandCore, generation: int, stream: int, count: int) -> None:
    """Fill ``island.noise`` with ``count`` uniform numbers in [0, 1)."""
    noise = pointer_to(island.noise, (0,))
    for block in range((count + NOISE_BLOCK - 1) // NOISE_BLOCK):
        words = philox.draw(island.key, philox.BATCH, generation, block, stream)
        _store_uniforms(noise, block, words)


@helper
def uniforms_of_streams(island: IslandCore, first: int, pairs: int, blocks: int) -> None:
    """Likewise, so many blocks for each of this generation's streams from ``first`` on.

    Streams share the generator's first rounds, so this takes half the time of one call for each.
    """
    noise, key, generation = pointer_to(island.noise, (0,)), island.key, island.generation
    for block in range(blocks):
        lanes = philox.particles_of(block)
        for pair in range(pairs):
            even, odd = philox.draw_two(key, philox.BATCH, generation, lanes, first + 2 * pair)
            _store_uniforms(noise, 2 * pair * blocks + block, even)
            _store_uniforms(noise, (2 * pair + 1) * blocks + block, odd)


@helper
def normals(island: IslandCore, generation: int, stream: int, count: int) -> None:
    """As :func:`uniforms`, but standard normal, by Box and Muller's method."""
    uniforms(island, generation, stream, count)
    noise = island.noise
    for at in range(0, count, NOISE_BLOCK):
        radius = sqrt(vmath.log(1.0 - load(noise, (at,))) * -2.0)
        angle = load(noise, (at + WIDTH,)) * 2.0
        store(noise, (at,), radius * vmath.sin_pi(angle))
        store(noise, (at + WIDTH,), radius * vmath.sin_pi(angle + 0.5))


@helper
def scatter_row(island: IslandCore, row: int) -> None:
    """Make a row of the batch a uniform point."""
    lower, upper, u = island.lower, island.upper, island.noise
    uniforms(island, island.generation, row, len(lower))
    for d in range(len(lower)):
        island.position[row, d] = lower[d] + u[d] * (upper[d] - lower[d])


@helper
def scatter(island: IslandCore) -> None:
    """Propose uniform points: the island's width, else as many as the population has."""
    island.proposed = island.width or len(island.best_value)
    for row in range(island.proposed):
        scatter_row(island, row)


@inline
def put(island: IslandCore, slot: int, point: Vector, value: float) -> None:
    """Replace an individual."""
    copy(island.best_position[slot], point)
    island.best_value[slot] = value


@helper
def keep_best(island: IslandCore) -> None:
    """Make the population the best of itself and the batch."""
    size, values = len(island.best_value), island.best_value
    best = island.value[best_of(island.value, island.proposed)]
    if is_better(best, values[worst_of(values, size)]):
        rank(values, island.order, size)
        rank(island.value, island.batch_order, island.proposed)
        for i in range(min(size, island.proposed)):
            row, slot = island.batch_order[i], island.order[size - 1 - i]
            if is_better(island.value[row], values[slot]):
                put(island, slot, island.position[row], island.value[row])


@helper
def take_in(island: IslandCore) -> None:
    """Put the arrival in its slot, unless it is a proxy."""
    if island.slot != PROXY:
        put(island, island.slot, island.arrival, island.arrival_value)
