"""The points that a front-filling island breeds from, and which of them are neighbours."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from islands import _pareto
from islands.methods.modelling.log import Array

Rows = NDArray[np.int64]

_LEAST = 60  # points; a smaller front is made up with the next best
_MOST_ON_A_CURVE = 10_000
_MOST_SCOUTS, _SCOUTS_CHANCE = 40, 0.2  # the latter is theirs together, where the front's is 1
_NEIGHBOURS = 24  # of each point, with three objectives or more
_SHARE_OF_EACH_END = 0.03


class Pool(NamedTuple):
    """Chosen rows of a log. With two objectives they are in order along the front."""

    rows: Rows
    chances: Array  # of being a parent, up to a factor
    worths: Array  # what each adds to the front, up to a factor; 0 if it is not on it
    nearest: Rows  # (point, rank): the neighbours; no rows if the order gives them


_EMPTY = Pool(np.arange(0), np.empty(0), np.empty(0), np.empty((0, 0), np.int64))


def pool_of(scores: Array, relaxed: Array, evaluations: int) -> Pool:
    """From a log's ``objectives`` and ``relaxed``. It is empty if no row has numbers."""
    if not scores.size:
        return _EMPTY
    front, chances, worths = _front(scores, evaluations)
    others = _runners_up(scores, front, min(_LEAST, 4 + evaluations // 8) - len(front))
    scouts = _scouts(relaxed, np.append(front, others))
    rows = np.concatenate([front, others, scouts])
    if not len(rows):
        return _EMPTY
    # The front has most of the children. Without one, the scouts and the nearest misses have.
    by_rank = 0.25 / max(len(others), 1) / (1 + np.arange(len(others)) / 5)
    each_scouts = (_SCOUTS_CHANCE if len(front) else 2 * by_rank.sum()) / max(len(scouts), 1)
    chances = np.concatenate([chances, by_rank, np.full(len(scouts), each_scouts)])
    worths = np.append(worths, np.zeros(len(rows) - len(front)))
    if scores.shape[1] == 2 and len(rows) == len(front):  # which is in order already
        return Pool(rows, chances, worths, _EMPTY.nearest)
    values = relaxed[rows] if relaxed.size else scores[rows]
    return _with_neighbours(Pool(rows, chances, worths, _EMPTY.nearest), np.nan_to_num(values))


def _front(scores: Array, evaluations: int) -> tuple[Rows, Array, Array]:
    """The rows to breed from on the front, their chances and their worths."""
    front = _pareto.undominated(scores, each_once=True)
    if scores.shape[1] > 2:
        front, chances = _by_directions(scores, front, evaluations)
        return front, chances, np.ones(len(front))
    if len(front) > _MOST_ON_A_CURVE:
        front = front[_pareto.thinned(scores.take(front, axis=0), _MOST_ON_A_CURVE * 3 // 4)]
    return front, *_along_curve(scores.take(front, axis=0))


def _with_neighbours(pool: Pool, values: Array) -> Pool:
    """They are those whose objectives' ``values`` are nearest."""
    if values.shape[1] == 2:
        order = values[:, 0].argsort(kind="stable")
        return Pool(pool.rows[order], pool.chances[order], pool.worths[order], pool.nearest)
    unit = _pareto.normalised(np.clip(values, -1e150, 1e150))
    _, nearest = KDTree(unit).query(unit, list(range(1, 1 + min(_NEIGHBOURS, len(unit)))))
    return pool._replace(nearest=np.ascontiguousarray(nearest))


def _along_curve(front: Array) -> tuple[Array, Array]:
    """Chances go by the gap after a point, and worths by its own share of the hypervolume."""
    if len(front) < 2:
        return np.ones(len(front)), np.ones(len(front))
    widths, heights = ((each[1:] - each[:-1]) / (each[-1] - each[0]) for each in front.T)
    gaps = np.append(np.sqrt(widths * heights) + 0.05 * (widths + heights), 0.0)
    chances = gaps / gaps.sum()
    chances[[0, -1]] += _SHARE_OF_EACH_END
    some = np.sort((widths + heights)[:: 1 + len(widths) // 100])
    margin = some[len(some) // 2]  # the usual gap
    return chances, np.sqrt(np.append(widths, margin) * np.append(margin, heights))


def _by_directions(scores: Array, front: Rows, evaluations: int) -> tuple[Rows, Array]:
    """The points that reach furthest from the reference along some ray, and their shares of rays.

    The hypervolume is the mean of those reaches to the power m (Deng and Zhang, 2019).
    """
    if not len(front):
        return front, np.empty(0)
    inverses = _inverse_directions(scores.shape[1])[: min(100 + evaluations // 12, 1500)]
    depths = (1 + 2 * _pareto.MARGIN - _pareto.normalised(scores[front])).astype(np.float32)
    reaches = functools.reduce(np.minimum, map(np.multiply.outer, inverses.T, depths.T))
    best = np.append(reaches.argmax(axis=1), depths.argmax(axis=0).repeat(2))
    rows, counts = np.unique(best, return_counts=True)
    return front[rows], counts / counts.sum()


@functools.cache
def _inverse_directions(objectives: int) -> NDArray[np.float32]:
    normal = np.random.Generator(np.random.Philox(0)).standard_normal((1500, objectives))
    return np.asarray(1 / np.abs(normal), np.float32)


def _scouts(relaxed: Array, taken: Rows) -> Rows:
    """Infeasible points of the front that there would be without constraints.

    They go on improving where the violation has only local minima, and so cross such regions.
    """
    if not relaxed.size:
        return taken[:0]
    scouts = _pareto.undominated(relaxed, each_once=True)
    scouts = scouts[~np.isin(scouts, taken)]
    return scouts[_pareto.thinned(relaxed[scouts], _MOST_SCOUTS)]


def _runners_up(scores: Array, front: Rows, count: int) -> Rows:
    """The next fronts, and then the infeasible points by their violation."""
    if count <= 0:
        return front[:0]
    import moocore

    left = np.setdiff1d(np.flatnonzero((scores < np.inf).all(axis=1)), front)
    is_valid, ranks = _pareto.is_valid(scores[left]), scores[left].max(axis=1)
    if is_valid.any():
        ranks[is_valid] = moocore.pareto_rank(scores[left[is_valid]])
    return left[ranks.argsort(kind="stable")[:count]]
