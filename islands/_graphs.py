"""Regular graphs, for neighbourhoods within an island and topologies between islands.

A graph on ``count`` nodes is a (count, degree) table of neighbours. Every column is a permutation
that moves every node, and no two columns are equal.
"""

import math

import numpy as np
from numpy.typing import NDArray


def ring(count: int) -> NDArray[np.int64]:
    """The node before and the node after."""
    nodes = np.arange(count)
    return _table(count, [(nodes - 1) % count, (nodes + 1) % count])


def torus(count: int) -> NDArray[np.int64]:
    """Left, up, right and down on the squarest grid that ``count`` fills, wrapped at its edges.

    A prime fills no grid, so its nodes are wound in a helix, a row being isqrt(count) nodes.
    """
    nodes, side = np.arange(count), math.isqrt(count)
    rows = max(divisor for divisor in range(1, side + 1) if count % divisor == 0)
    if rows == 1:
        return _table(count, [(nodes + step) % count for step in (-1, -side, 1, side)])
    grid = nodes.reshape(rows, -1)
    return _table(count, [np.roll(grid, by, axis).ravel() for by in (1, -1) for axis in (1, 0)])


def _table(count: int, columns: list[NDArray[np.int64]]) -> NDArray[np.int64]:
    # In small graphs some directions coincide, or lead back to the node itself.
    distinct = {int(column[0]): column for column in columns if column[0] != 0}
    return np.array(list(distinct.values()), np.int64).reshape(-1, count).T.copy()
