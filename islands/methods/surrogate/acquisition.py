"""Choosing the next point by its expected improvement."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfcx, ndtr

from islands.methods.modelling import Workbench
from islands.methods.modelling.log import Array

_CANDIDATES, _CLIMBS = 160, 3
_DIFFERENCE = 1e-5


def log_improvement(means: Array, deviations: Array, best: float) -> Array:
    """The log of the expected improvement, also where that underflows (Ament and others, 2023)."""
    z = (best - means) / deviations
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    tail = np.maximum(
        1 + z * np.sqrt(np.pi / 2) * erfcx(np.abs(z) / np.sqrt(2)), 0.5 / (1 + z * z) * (z < -100)
    )
    far = -z * z / 2 - np.log(2 * np.pi) / 2 + np.log(tail + 1e-300)
    return np.asarray(
        np.log(deviations) + np.where(z < -1, far, np.log(np.abs(density + z * ndtr(z)) + 1e-300))
    )


def neighbours(bench: Workbench, parents: Array, spans: Array, count: int) -> Array:
    """Points that differ from random ``parents`` in some variables, by steps of all sizes."""
    rng, shape = bench.rng, (count, bench.dim)
    points = parents[rng.integers(len(parents), size=count)]
    is_moved = rng.random(shape) < rng.random((count, 1)) ** 2
    is_moved[np.arange(count), rng.choice(np.flatnonzero(bench.is_free), count)] = True
    moved = points + spans * 10 ** rng.uniform(-2.5, -0.3, (count, 1)) * rng.standard_normal(shape)
    is_drawn = bench.is_choice | (~bench.is_smooth & (rng.random(shape) < 0.4))
    return bench.snapped(np.where(is_moved, np.where(is_drawn, rng.random(shape), moved), points))


def best_point(
    bench: Workbench, merit: Callable[[Array], Array], leaders: Array, spans: Array
) -> Array:
    """Search near the ``leaders`` and anywhere, climb from the best, and then follow the slope."""
    anywhere = bench.snapped(bench.rng.random((_CANDIDATES // 2, bench.dim)))
    parents = np.vstack([leaders[:1].repeat(len(leaders), axis=0), leaders])
    points = np.vstack([anywhere, neighbours(bench, parents, spans, _CANDIDATES)])
    merits = merit(points)
    for _ in range(1 if bench.is_smooth.all() else _CLIMBS):
        top = np.argsort(-merits, kind="stable")[:5]
        more = neighbours(bench, points[top], spans, _CANDIDATES)
        points, merits = np.vstack([points[top], more]), np.append(merits[top], merit(more))
    start, smooth = points[merits.argmax()], np.flatnonzero(bench.is_smooth)
    if not len(smooth):
        return np.asarray(start)
    units, rows = spans[smooth], 1 + np.arange(len(smooth))

    def cost(z: Array) -> tuple[float, Array]:
        around = np.tile(start, (1 + 2 * len(smooth), 1))
        around[:, smooth] += z * units
        around[rows, smooth] += _DIFFERENCE * units
        around[rows + len(smooth), smooth] -= _DIFFERENCE * units
        centre, ahead, behind = np.split(-merit(around), [1, 1 + len(smooth)])
        return centre[0], (ahead - behind) / (2 * _DIFFERENCE)

    bounds = np.column_stack([-start[smooth], 1 - start[smooth]]) / units[:, None]
    found = minimize(
        cost,
        0 * units,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": 15, "ftol": 1e-5},
    )
    end = start.copy()
    end[smooth] += np.nan_to_num(found.x) * units
    both = bench.snapped(np.array([start, end]))
    return np.asarray(both[merit(both).argmax()])
