"""Collecting what the objective returns, call by call."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import shown
from islands.problems import calls, residuals
from islands.problems.current import Evaluation
from islands.problems.objective import Objective
from islands.problems.outputs import HIDDEN, Columns, as_mapping, columns_of, joined_columns

_FLOATS = frozenset({float, np.float64})
_DOUBLE = np.dtype(np.float64)
#: Where :func:`with_residuals` puts the sum of squares.
VALUE = HIDDEN + "value"


def with_residuals(objective: Objective, returned: Any) -> dict[str, Any]:
    """One point's outputs. If the residuals are a named output, it becomes their sum of squares."""
    named, outputs = objective.outputs, as_mapping(returned)
    if named and not (outputs and named.objectives[0] in outputs):
        named.read(returned)  # which says what is wrong
    value, sketch = residuals.read(outputs[named.objectives[0]] if named and outputs else returned)
    outputs = named.read(outputs | {named.objectives[0]: value}) if named and outputs else {}
    return outputs | {VALUE: value, residuals.COLUMN: sketch}


def by_point(returned: Any, count: int) -> list[Any]:
    """The rows of a batch's residuals, or of its outputs by name."""
    mapping = as_mapping(returned)
    for column in mapping.values() if mapping else [returned]:
        if not hasattr(column, "__len__") or len(column) != count:
            raise calls.ObjectiveError(
                f"with residuals=True there must be a row for each of {count} points, got "
                f"{shown(column)}"
            )
    if mapping is None:
        return list(returned)
    return [dict(zip(mapping, row, strict=True)) for row in zip(*mapping.values(), strict=True)]


def _limits_in(returned: Any, count: int) -> Any:
    """The constraints' values in a pair (f, g). The usual forms are read without NumPy."""
    if type(returned) is tuple and len(returned) == 2:
        limits = returned[1]
        if type(limits) is not list:
            limits = limits.tolist() if type(limits) is np.ndarray else [limits]
        if type(limits) is list and len(limits) == count:
            for limit in limits:
                if type(limit) not in _FLOATS:
                    break
            else:
                return limits
    return calls.with_constraints(returned, (count,))[1].tolist()


class Returned:
    """What came back for a run of points. Each return is checked and copied as it comes.

    Growing lists cost far less for each call than arrays would, so columns are made at the end.
    """

    __slots__ = (
        "_batches",
        "_is_one_number",
        "_limits",
        "_objective",
        "_rows",
        "calls",
        "errors",
        "seconds",
        "timeouts",
        "values",
    )

    def __init__(self, objective: Objective, is_timed: bool = False) -> None:
        self._objective = objective
        self.values: list[Any] = []  # point after point, with one for each objective
        self.seconds: list[float] | None = [] if is_timed else None
        self.errors: dict[int, str] = {}  # by row
        self.timeouts: set[int] = set()  # those rows that took too long
        self.calls: list[Evaluation] = []  # those that asked for `current_evaluation()`
        self._limits: list[float] | None = [] if objective.n_constraints else None
        self._is_one_number = not (
            objective.outputs or objective.has_several or objective.has_residuals
        )
        self._rows: list[dict[str, Any]] = []  # the outputs of single points
        self._batches: list[tuple[Columns, int]] = []  # or those of batches, and their lengths

    def __len__(self) -> int:
        return len(self.values) // len(self._objective.signs)

    @property
    def plain_types(self) -> frozenset[type]:
        """The types of return that may be appended to ``values`` as they are."""
        return _FLOATS if self._is_one_number and self._limits is None else frozenset()

    def add(self, returned: Any) -> None:
        """Take what the objective returned for one point."""
        objective = self._objective
        if self._limits is not None:
            self._limits += _limits_in(returned, objective.n_constraints)
            returned = returned[0]
        if self._is_one_number:
            self.values.append(returned if type(returned) in _FLOATS else calls.one_value(returned))
        elif objective.has_residuals:
            self._rows.append(outputs := with_residuals(objective, returned))
            self.values.append(outputs.pop(VALUE))
        elif objective.has_several:
            if objective.outputs:
                self._rows.append(outputs := objective.outputs.read(returned))
                returned = [outputs[name] for name in objective.outputs.objectives]
            self.values += calls.several_values(returned, len(objective.signs))
        elif objective.outputs:
            self._rows.append(outputs := objective.outputs.read(returned))
            self.values.append(outputs[objective.outputs.objectives[0]])

    def add_batch(self, returned: Any, shape: tuple[int, ...]) -> None:
        """Take what it returned for points of ``shape``."""
        count = shape[0]
        if self._limits is not None:
            each = self._objective.n_constraints
            returned, limits = calls.with_constraints(returned, (count, each))
            self._limits += limits.ravel().tolist()
        if self._objective.has_residuals:
            rows = [with_residuals(self._objective, each) for each in by_point(returned, count)]
            returned = [row.pop(VALUE) for row in rows]
            self._batches.append((columns_of(rows), count))
        elif outputs := self._objective.outputs:
            self._batches.append((outputs.read_batch(returned, count), count))
            returned = outputs.values(self._batches[-1][0], outputs.objectives, count)
        if self._objective.has_several:
            self.values += calls.several_values(returned, count, len(self._objective.signs))
            return
        is_ready = type(returned) is np.ndarray and returned.dtype is _DOUBLE
        if not (is_ready and returned.shape == (count,)):
            returned = calls.batch_values(returned, calls.real_array(returned), shape)
        self.values += returned.tolist()

    def add_failure(self, error: BaseException) -> None:
        """Give the next point the value NaN, and the reason."""
        if isinstance(error, calls.EvaluationTimeoutError):
            self.timeouts.add(len(self))
        self.errors[len(self)] = calls.summary_of(error)
        self.values += [math.nan] * len(self._objective.signs)
        if self._limits is not None:
            self._limits.extend([math.nan] * self._objective.n_constraints)
        if self._objective.batch:
            self._batches.append(({}, 1))
        else:
            self._rows.append({})

    def limits(self) -> NDArray[np.float64]:
        """The constraints that came with the values, as (points, ``n_constraints``)."""
        shape = len(self), self._objective.n_constraints
        return np.array(self._limits or (), np.float64)[: math.prod(shape)].reshape(shape)

    def outputs(self) -> Columns:
        """The outputs by name."""
        if self._objective.outputs is None and not self._objective.has_residuals:
            return {}
        if self._batches:
            return joined_columns(*zip(*self._batches, strict=True))
        return columns_of(self._rows)
