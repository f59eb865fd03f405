"""Checking the arguments of ``Optimizer.tell``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.problems.calls import ObjectiveError, real_array, refuse_truth_values
from islands.problems.objective import Objective, Told
from islands.problems.outputs import Columns, Outputs, as_mapping, columns_of
from islands.problems.returned import VALUE, by_point, with_residuals


def read_points(objective: Objective, points: Any) -> NDArray[np.float64]:
    """The variables' numbers at one point or at several. They may be out of range."""
    dim, space = len(objective.variables()), objective.space
    if isinstance(points, list | tuple) and not points:
        return np.empty((0, dim))
    if space and space.is_named:
        numbers = space.read(points, "a point")
    elif (
        (array := real_array(points)) is None or array.ndim not in (1, 2) or array.shape[-1] != dim
    ):
        raise SettingError(f"points must have shape (points, {dim}), got {shown(points)}")
    else:
        numbers = array.reshape(-1, dim)
        numbers = numbers if space else numbers.astype(objective.box.dtype).astype(np.float64)
    if not np.isfinite(numbers).all():
        raise SettingError(f"points must be finite, got {shown(points)}")
    return numbers


def read_told(objective: Objective, count: int, values: Any, constraints: Any) -> Told:
    """The outcomes of ``count`` points."""
    outputs: Columns = {}
    if objective.has_residuals:
        outputs = _with_residuals(objective, count, values)
        values = outputs.pop(VALUE)
    elif objective.outputs:
        outputs = _outputs(objective.outputs, count, values)
        values = objective.outputs.values(outputs, objective.outputs.objectives, count)
    reals = real_array(values)
    several = len(objective.signs) if objective.has_several else 0
    if (
        reals is None
        or reals.size != count * len(objective.signs)
        or (several and reals.shape[-1] != several)
    ):
        wanted = f"{count} rows of {several}" if several else count
        raise SettingError(f"values must be {wanted} real numbers, got {shown(values)}")
    try:
        refuse_truth_values(constraints)
    except ObjectiveError as error:
        raise SettingError(str(error)) from None
    each, limits = objective.n_constraints, real_array(() if constraints is None else constraints)
    if limits is None or limits.size != count * each or (limits.ndim == 2 and len(limits) != count):
        raise SettingError(
            f"with n_constraints={each}, constraints must have shape ({count}, {each}), "
            f"got {shown(constraints)}"
        )
    return Told(
        reals.reshape(count, several) if several else reals.ravel(),
        limits.reshape(count, each),
        outputs,
    )


def _outputs(outputs: Outputs, count: int, values: Any) -> Columns:
    mapping = as_mapping(values)
    try:
        if mapping is None and isinstance(values, list | tuple) and len(values) == count:
            return columns_of(list(map(outputs.read, values)))
        if mapping is None:
            raise ObjectiveError(f"there must be {count} dicts of outputs, got {shown(values)}")
        if count == 1 and not np.ndim(mapping.get(outputs.objectives[0], 0.0)):
            return columns_of([outputs.read(mapping)])
        return outputs.read_batch(mapping, count)
    except ObjectiveError as error:
        raise SettingError(f"values: {error}") from None


def _with_residuals(objective: Objective, count: int, values: Any) -> Columns:
    try:
        is_bare = count == 1 and not (
            isinstance(values, list | tuple | np.ndarray) and len(values) == 1
        )
        rows = [values] if is_bare else by_point(values, count)
        return columns_of([with_residuals(objective, row) for row in rows])
    except ObjectiveError as error:
        raise SettingError(f"values: {error}") from None
