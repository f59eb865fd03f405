"""Fronts and hypervolumes of scores, which are rows with one to be minimised for each objective."""

import numpy as np
from numpy.typing import NDArray

from islands._ranking import CLIFF

Scores = NDArray[np.float64]

#: A chosen reference point lies this share of the front's extent beyond its worst values.
MARGIN = 0.1
# A hypervolume is exact up to so many points, by the number of objectives, and else is estimated.
_MOST_EXACT = {2: np.inf, 3: np.inf, 4: 20_000, 5: 1_000, 6: 200, 7: 60}
_ESTIMATE_WORK = 2 * 10**8  # points times directions


def is_valid(scores: Scores) -> NDArray[np.bool_]:
    """The rows that are feasible, and finite in every objective."""
    return np.asarray((np.abs(_by_columns(scores)) < CLIFF).all(axis=1))


def undominated(scores: Scores, each_once: bool = False) -> NDArray[np.int64]:
    """The valid rows that no other dominates, by their first objective.

    Equal rows all count, unless ``each_once`` is set.
    """
    rows = np.flatnonzero(is_valid(scores))
    if len(rows) < 2:
        return rows
    if scores.shape[1] == 2:
        return rows[_staircase(scores.take(rows, axis=0), each_once)]
    import moocore  # only a run that needs it pays for its import

    rows = rows[moocore.is_nondominated(scores[rows], keep_weakly=not each_once)]
    return rows[scores[rows, 0].argsort(kind="stable")]


def _staircase(scores: Scores, each_once: bool) -> NDArray[np.int64]:
    """That for two objectives. The sort takes linear time if most rows are an earlier front."""
    pairs = scores.view(np.complex128).ravel()  # which sort by the first part, then the second
    order = pairs.argsort(kind="stable")
    pairs = pairs[order]
    lowest = np.minimum.accumulate(pairs.imag)
    is_step = np.append(True, lowest[1:] < lowest[:-1])
    return order[is_step if each_once else pairs == pairs[is_step][is_step.cumsum() - 1]]


def normalised(scores: Scores) -> Scores:
    """With each objective's best at 0, and its worst at 1."""
    scores = _by_columns(scores)
    extents = np.ptp(scores, axis=0)
    return np.asarray((scores - scores.min(axis=0)) / np.where(extents > 0, extents, 1.0))


def reference_for(scores: Scores) -> Scores:
    """A reference point for a front. An objective that does not vary goes by its own size."""
    scores = _by_columns(scores)
    worst, extents = scores.max(axis=0), np.ptp(scores, axis=0)
    extents = np.where(extents > 0, extents, np.where(worst != 0, np.abs(worst), 1.0))
    return np.asarray(worst + MARGIN * extents)


def hypervolume(scores: Scores, reference: Scores, is_rough: bool = False) -> float:
    """The volume that ``scores`` dominate, up to ``reference``. A rough one is quick."""
    import moocore

    scores = _by_columns(scores.compress((_by_columns(scores) < reference).all(axis=1), axis=0))
    if not len(scores):
        return 0.0
    sides = reference - scores.min(axis=0)
    unit, corner = (scores - scores.min(axis=0)) / sides, np.ones(len(sides))
    if len(scores) <= _MOST_EXACT.get(len(sides), 20) / (10 if is_rough else 1):
        return float(moocore.hypervolume(unit, ref=corner) * sides.prod())
    samples = 2**11 if is_rough else min(2**17, max(2**12, _ESTIMATE_WORK // len(scores)))
    return float(moocore.hv_approx(unit, ref=corner, nsamples=samples) * sides.prod())


def thinned(scores: Scores, most: int) -> NDArray[np.int64]:
    """Up to ``most`` rows of a front: each objective's best, and others that are spread evenly."""
    if len(scores) <= most:
        return np.arange(len(scores))
    if scores.shape[1] == 2:
        return _at_even_steps(scores, most)
    stride, ends = max(1, len(scores) // (8 * most)), scores.argmin(axis=0)
    unit = _by_columns(normalised(scores)[::stride])
    weights = np.sqrt(np.arange(2, 2 + scores.shape[1]) + np.pi)  # so that cells' sums differ
    coarse, fine, kept = 0.5, 4.0 * len(scores), ends[:0]
    for _ in range(14):
        cells = np.sqrt(coarse * fine)
        _, firsts = np.unique((np.floor(unit * cells) * weights).sum(axis=1), return_index=True)
        if len(firsts) + len(ends) <= most:
            coarse, kept = cells, firsts
        else:
            fine = cells
    return np.union1d(kept * stride, ends)


def _at_even_steps(curve: Scores, most: int) -> NDArray[np.int64]:
    """Along a front of two objectives. A gap that is longer than a step counts as one step."""
    order, unit = curve[:, 0].argsort(kind="stable"), normalised(curve)
    gaps = np.diff((unit[:, 0] - unit[:, 1])[order])
    for _ in range(6):
        gaps = np.minimum(gaps, gaps.sum() / (most - 1))
    lengths = np.append(0.0, gaps.cumsum())
    found = lengths.searchsorted(np.linspace(0, lengths[-1], most))
    return order[found[np.append(True, found[1:] != found[:-1])]]


def balanced(scores: Scores) -> int:
    """The row of a front whose worst objective is best, each as a share of the front's extent."""
    unit = normalised(scores)
    return int((unit.max(axis=1) + 1e-6 * unit.sum(axis=1)).argmin())


def _by_columns(scores: Scores) -> Scores:
    """NumPy reduces a tall array of a few columns ten times as fast in this order."""
    return np.asfortranarray(scores)
