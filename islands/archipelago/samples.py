"""The outputs and constraints of a noisy function at the point that an island reports.

An island evaluates that point many times over: see ``methods/resampling.py``. Those evaluations
are its *samples*. ``checked`` is the island's scored point.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations, digests_of
from islands.methods.base import SCORE, point_in
from islands.methods.resampling import LARGEST_CHECK
from islands.problems.objective import Objective
from islands.problems.outputs import columns_of


def kept(
    objective: Objective, samples: Evaluations | None, new: Evaluations, checked: NDArray[Any]
) -> Evaluations:
    """The samples at the checked point, and those at the latest, which may be under check."""
    every = Evaluations.join([samples, new]) if samples else new
    digests, is_checked = every["digest"], _is_at(objective, every, checked)
    at_latest = np.flatnonzero((digests == digests[-1]) & ~is_checked)[-LARGEST_CHECK:]
    result: Evaluations = every[np.append(np.flatnonzero(is_checked)[-LARGEST_CHECK:], at_latest)]
    return result


def mean_at(
    objective: Objective, samples: Evaluations | None, checked: NDArray[Any]
) -> Evaluations | None:
    """One evaluation with the checked point's score, and the means of all else."""
    own = samples and samples[_is_at(objective, samples, checked)]
    if not own:
        return None
    means = {name: _mean(column.tolist()) for name, column in own.outputs.items()}
    mean = Evaluations(own.rows[-1:].copy(), columns_of([means]))
    mean["objectives"][:] = objective.sign * checked[SCORE]
    mean["constraints"][:] = list(map(_mean, own["constraints"].T.tolist()))
    mean["violation"][:] = scores.to_violation(checked[SCORE])
    return mean


def _is_at(objective: Objective, done: Evaluations, checked: NDArray[Any]) -> NDArray[np.bool_]:
    point = point_in(checked, objective.box.dim).astype(objective.box.dtype)
    return np.asarray(done["digest"] == digests_of(point[None])[0])


def _mean(cells: list[Any]) -> Any:
    """That of numbers that vary, without NaN. Anything else is as it was last."""
    present = [cell for cell in cells if cell is not None]
    numbers = [cell for cell in present if isinstance(cell, int | float) and cell == cell]
    if len(set(numbers)) > 1:
        return sum(numbers) / len(numbers)
    return (numbers or present or [None])[-1]
