"""The distinct minima among a run's points.

A point is one if no better point is near (Preuss, 2010), the search has dwelt around it, and a
quadratic through its neighbours does not go on falling. The last two tell a minimum from the place
where a search was given up.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.spatial import KDTree

from islands.analysis.study import Matrix, Study
from islands.checkpoint.table import Table

#: Points that are nearer than this, with each variable's range as 1, are at one minimum.
RESOLUTION = 0.02
_MOST_LISTED, _MOST_TESTED, _MOST_CELLS = 100, 400, 6_000
_MOST_FOR_FULL_MODEL = 12  # variables


def distinct_minima(study: Study) -> Table:
    """The variables and ``fun`` of each, the best first. After a multistart, also ``starts``."""
    result, space, sign = study.result, study.space, study.signs[0]
    starts = [(study.numbers_of(x), f) for x, f in result.get("starts", ()) if np.isfinite(f)]
    is_found = study.best is not None and result["fun"] is not None and np.isfinite(result["fun"])
    ends = starts or [(study.best, result["fun"])] * int(is_found)
    if not ends:
        return space.columns(np.empty((0, len(space.names)))) | {"fun": np.empty(0)}
    if not starts and study.table is None:
        ends += [(row[1:], row[0]) for row in np.array(result.get("run_ends", ()))]
    numbers, scores = np.array([x for x, _ in ends]), sign * np.array([f for _, f in ends])
    if not starts and study.is_feasible.any() and result.get("fun_error") is None:
        rows = _converged_rows(study, numbers)
        numbers, scores = (
            np.vstack([numbers, study.numbers[rows]]),
            np.append(scores, sign * study.values[rows, 0]),
        )
    order = scores.argsort(kind="stable")
    owners = _leaders(_placed(study, numbers[order], numbers))
    kept, counts = (each[:_MOST_LISTED] for each in np.unique(owners, return_counts=True))
    table = space.columns(numbers[order[kept]]) | {"fun": sign * scores[order[kept]]}
    return table | ({"starts": counts} if starts else {})


def _placed(study: Study, numbers: Matrix, among: Matrix) -> Matrix:
    """Coordinates in which other options are far apart, and neighbouring integers are near."""
    space, points = study.space, study.scaled(numbers, among)
    counts = np.where(space.is_discrete, np.maximum(space.high - space.low, 1), np.inf)
    points *= np.where(space.has_step, 1.0, np.minimum(1.0, 0.6 * RESOLUTION * counts))
    return np.where(study.is_choice, numbers, points)


def _leaders(points: Matrix) -> NDArray[np.int64]:
    """For points in order of merit: the index of the best that each is linked to by near ones."""
    owners = np.arange(len(points))
    for row in range(1, len(points)):
        distances = np.abs(points[:row] - points[row]).max(axis=1)
        owners[row] = owners[distances.argmin()] if distances.min() < RESOLUTION else row
    return owners


def _converged_rows(study: Study, among: Matrix) -> NDArray[np.int64]:
    rows = np.flatnonzero(study.is_feasible)
    scores = study.scores[rows, 0]
    rows, scores = rows[scores.argsort(kind="stable")], np.sort(scores)
    points = _placed(study, study.numbers[rows], among)
    is_free = (study.space.low < study.space.high) & ~study.space.is_discrete
    if not is_free.any():
        return rows[:0]
    cells = np.floor(points / RESOLUTION) @ np.sqrt(np.arange(2, 2 + points.shape[1]) + np.pi)
    _, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
    firsts, counts = firsts[firsts.argsort()][:_MOST_CELLS], counts[firsts.argsort()][:_MOST_CELLS]
    tree, found, n = KDTree(points), [], int(is_free.sum())
    blocked = _placed(study, study.numbers[~study.is_feasible], among)
    wanted = min(2 * (n + 1) * (n + 2) if n <= _MOST_FOR_FULL_MODEL else 6 * n, len(points))
    for at in np.flatnonzero(counts >= 2)[:_MOST_TESTED].tolist():
        row = firsts[at]
        near = np.array(tree.query_ball_point(points[row], RESOLUTION, p=np.inf))
        if near.min() < row or len(near) < 3 * n + 3:
            continue
        near = near[np.abs(points[near] - points[row]).max(axis=1).argsort(kind="stable")]
        near = near[np.unique(np.geomspace(1, len(near), 3 * wanted).astype(int)) - 1]
        is_walled = (np.abs(blocked - points[row]).max(axis=1) < RESOLUTION / 4).sum() > n
        is_alike = (points[near] == points[row])[:, ~is_free].all(axis=1)
        offsets = (points[near[is_alike]] - points[row])[:, is_free]
        if is_walled or _is_at_rest(
            offsets, scores[near[is_alike]] - scores[row], points[row, is_free]
        ):
            found.append(row)
    return rows[np.array(found, int)]


def _is_at_rest(offsets: Matrix, rises: Matrix, centre: Matrix) -> bool:
    """Whether a quadratic through the neighbours gains little more, as far out as they reach."""
    n, distances = offsets.shape[1], np.abs(offsets).max(axis=1)
    if len(offsets) < 3 * n + 3 or not (distances.max() > 0 and rises.max() > 0):
        return False
    first, second = np.triu_indices(n) if n <= _MOST_FOR_FULL_MODEL else np.diag_indices(n)
    reach = np.percentile(distances[distances > 0], 80)
    z, weights = offsets / reach, 1 / np.maximum(distances / reach, 1) ** 3

    def features(points: Matrix) -> Matrix:
        return np.concatenate([points, points[..., first] * points[..., second]], axis=-1)

    typical = np.percentile(rises[rises > 0], 80)
    terms = np.linalg.lstsq(features(z) * weights[:, None], rises / typical * weights, rcond=1e-8)[
        0
    ]
    spans = np.maximum(np.abs(z).max(axis=0).clip(max=2), 0.05)
    bounds = np.column_stack(
        [np.maximum(-centre / reach, -spans), np.minimum((1 - centre) / reach, spans)]
    )
    found = minimize(
        lambda x: features(x) @ terms, np.zeros(n), bounds=np.sort(bounds), options={"maxiter": 20}
    )
    return bool(found.fun > -0.1)
