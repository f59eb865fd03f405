"""Which variables matter: each one's total share in the variance of a model of the objective.

The model is fitted to points that are spread over all that was searched, so a crowd round the
optimum counts no more than any other place. The shares are Sobol's total indices (Jansen, 1999),
over the whole search space.
"""

import numpy as np
from numpy.typing import NDArray

from islands.analysis.study import Matrix, Study
from islands.methods.modelling import blas
from islands.methods.surrogate.process import Process

_MOST_FITTED, _MOST_CANDIDATES, _SAMPLES = 300, 20_000, 1_500
_MOST_VARIABLES = 50
_LEAST_EXPLAINED = 0.6  # of the variance, at points that are left out
_LEAST_SPREAD = 0.4  # of a variable's range


class CannotTellError(Exception):
    """The data do not show which variables matter. The message says why."""


def importance(study: Study) -> dict[str, float]:
    """Shares by name, the largest first, which add up to 1. Several objectives count alike."""
    space, rows = study.space, np.flatnonzero(np.isfinite(study.values).all(axis=1))
    if study.table is None:
        raise CannotTellError("no evaluations were kept; run with record=True")
    if len(space.names) > _MOST_VARIABLES:
        raise CannotTellError(f"there are more than {_MOST_VARIABLES} variables")
    rows = rows[study.table["status"][rows] != "stale"]
    is_free = space.low < space.high
    if len(rows) < 2 * is_free.sum() + 8:
        raise CannotTellError(f"{len(rows)} values are too few for {is_free.sum()} variables")
    rows = rows[:: -(-len(rows) // _MOST_CANDIDATES)]
    among = study.numbers[rows] if study.best is None else study.best[None]
    points = study.scaled(study.numbers[rows], among)
    is_inside = (np.abs(points - 0.5) <= 0.501).all(axis=1)
    rows, points = rows[is_inside], points[is_inside]
    if (
        len(rows) < 8
        or (np.ptp(points, axis=0)[is_free & ~space.is_conditional] < _LEAST_SPREAD).any()
    ):
        raise CannotTellError("the evaluations cover only a small part of some variable's range")
    chosen = _spread_out(points, study.is_choice)
    shares = np.zeros(len(is_free))
    with blas.one_thread():
        for values in study.values[rows[chosen]].T:
            shares += _total_indices(study, _fitted(points[chosen], values, study.is_choice))
    by_name = dict.fromkeys(space.names, 0.0)
    for name, share in zip(space.names, (shares / shares.sum()).tolist(), strict=True):
        by_name[name] += share
    return dict(sorted(by_name.items(), key=lambda item: -item[1]))


def _spread_out(points: Matrix, is_choice: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each next row is the furthest from those before."""
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < _MOST_FITTED:
        gaps = points - points[chosen[-1]]
        gaps[:, is_choice] = 0.5 * (gaps[:, is_choice] != 0)
        distances = np.minimum(distances, (gaps * gaps).sum(axis=1))
        if distances.max() < 0.02**2:
            break
        chosen.append(int(distances.argmax()))
    return np.array(chosen)


def _fitted(points: Matrix, values: Matrix, is_choice: NDArray[np.bool_]) -> Process:
    """To the values; or if a few huge ones defeat that, to their ranks."""
    if not np.ptp(values) > 0:
        raise CannotTellError("all values are equal")
    for column in (values / np.abs(values).max(), values.argsort().argsort() / len(values)):
        column = (column - column.mean()) / column.std()
        process = Process(points, is_choice, Process.first_parameters(points.shape[1]))
        process.parameters[
            -1
        ] = -5.0  # with much noise at first, a rough function is not overfitted
        process.tune(column, 60)
        process.condition(column)
        if 1 - (process.left_out_errors() ** 2).mean() >= _LEAST_EXPLAINED:
            return process
    raise CannotTellError("the function is too rough or too noisy for so few evaluations")


def _total_indices(study: Study, process: Process) -> Matrix:
    space, rng = study.space, np.random.default_rng(0)
    first, second = rng.random((2, _SAMPLES, len(space.names)))
    counts = np.where(space.is_whole & (space.high - space.low < 2_000), space.high - space.low, 0)
    is_counted = (
        (counts > 0)
        & ~space.has_step
        & [not getattr(v, "log", 0) for v in space.variables.values()]
    )

    def predicted(shares: Matrix) -> Matrix:
        indices = np.floor(shares * (counts + 1))
        points = np.where(is_counted, indices / np.maximum(counts, 1), shares) * (
            space.low < space.high
        )
        return process.mean(points * space.active(indices))

    base, indices = predicted(first), []
    for d in range(first.shape[1]):
        changed = np.where(np.arange(first.shape[1]) == d, second, first)
        indices.append(((predicted(changed) - base) ** 2).mean())
    return np.asarray(np.array(indices) / sum(indices))
