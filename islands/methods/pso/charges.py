"""Charged particles: each adds Q**2 (x_i - x_j) / r**3 to the velocity of another at a distance r.

Two particles repel each other equally, so each pair of tiles has its distances measured once.
"""

import numpy as np

from islands.kernels.jit import helper, inline
from islands.kernels.lanes import (
    WIDTH,
    Lanes,
    convert,
    count,
    fma,
    lane_numbers,
    spread,
    sqrt,
    where,
)
from islands.kernels.pointers import Pointer, advance_pointer, load, pointer_to, store
from islands.kernels.vmath import clamp
from islands.methods.pso.flight import offset_of
from islands.methods.pso.state import Swarms, unpack


@inline
def charged_tiles(s: Swarms) -> int:
    """How many of an island's first tiles hold a charged particle."""
    return (int(s.rule.charged) + WIDTH - 1) // WIDTH


@inline
def _add_square(total: Lanes, gap: Lanes, inverse_width: float) -> Lanes:
    scaled = convert(gap, 0.0) * inverse_width
    return fma(scaled, scaled, total)


@inline
def _note_force(s: Swarms, charges: Lanes, j: int, squared: Lanes) -> None:
    """Q**2 / r**3 for the particles in range of particle j. ``charges`` has their Q**2, or 0."""
    r = sqrt(squared)
    is_in_range = clamp(r, s.rule.core, s.rule.perception) == r
    force = charges * np.float64(j < s.rule.charged) / (r * squared)
    store(s.forces, (j & 7,), convert(where(is_in_range, force, 0.0), s.position))


@inline
def _measure(s: Swarms, k: int, tile: int, source: int) -> None:
    """Fill ``s.forces`` with those of the tile ``source`` on ``tile``.

    Four particles are taken at once, since each sum of squares has to wait for its last term.
    """
    positions, scales = pointer_to(s.position, (k, tile)), pointer_to(s.inverse_widths, (0,))
    is_charged = lane_numbers() + tile * WIDTH < int(s.rule.charged)
    charges = where(is_charged, spread(s.rule.charge * s.rule.charge), 0.0)
    for j in range(source * WIDTH, min((source + 1) * WIDTH, int(s.rule.charged)), 4):
        others = advance_pointer(pointer_to(s.position, (k,)), offset_of(s, j))
        r0 = r1 = r2 = r3 = spread(0.0)
        for d in range(s.position.shape[2]):
            x, other = load(positions, d * WIDTH), advance_pointer(others, d * WIDTH)
            r0 = _add_square(r0, x - other[0], scales[d])
            r1 = _add_square(r1, x - other[1], scales[d])
            r2 = _add_square(r2, x - other[2], scales[d])
            r3 = _add_square(r3, x - other[3], scales[d])
        _note_force(s, charges, j, r0)
        _note_force(s, charges, j + 1, r1)
        _note_force(s, charges, j + 2, r2)
        _note_force(s, charges, j + 3, r3)


@helper
def _push(handle: Pointer, k: int, tile: int, source: int) -> None:
    """Add ``s.forces`` to the velocities of ``tile``, away from the particles of ``source``."""
    s = unpack(handle)
    positions, velocities = pointer_to(s.position, (k, tile)), pointer_to(s.velocity, (k, tile))
    for j in range(source * WIDTH, min((source + 1) * WIDTH, int(s.rule.charged)), 4):
        others = advance_pointer(pointer_to(s.position, (k,)), offset_of(s, j))
        forces = pointer_to(s.forces, (j & 7,))
        f0, f1 = load(forces, 0), load(forces, WIDTH)
        f2, f3 = load(forces, 2 * WIDTH), load(forces, 3 * WIDTH)
        for d in range(s.position.shape[2] if count(f0 + f1 + f2 + f3 != 0.0) else 0):
            x, other = load(positions, d * WIDTH), advance_pointer(others, d * WIDTH)
            v = fma(f1, x - other[1], fma(f0, x - other[0], load(velocities, d * WIDTH)))
            store(velocities, d * WIDTH, fma(f3, x - other[3], fma(f2, x - other[2], v)))


@helper
def repel(handle: Pointer, k: int) -> None:
    """Add the forces on island k. Each particle gets them in the order of the others' numbers."""
    s = unpack(handle)
    tiles = charged_tiles(s)
    for source in range(tiles):
        for tile in range(source, tiles):
            _measure(s, k, tile, source)
            _push(handle, k, tile, source)
            if tile > source:
                for i in range(WIDTH):
                    for j in range(i):
                        s.forces[i, j], s.forces[j, i] = s.forces[j, i], s.forces[i, j]
                _push(handle, k, source, tile)
