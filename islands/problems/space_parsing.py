"""Reading the user's bounds as a ``Space``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands.problems import conditions
from islands.problems.box import as_reals, read_pairs
from islands.problems.dimensions import Choice, Real, parse_variable
from islands.problems.outputs import RESERVED
from islands.problems.space import Matrix, Space
from islands.problems.variables import integer_flags

# A range this many times the size of x0, or of 1, is searched outwards from x0.
_HUGE = 1e6


def parse_space(bounds: Any, x0: Any, integrality: Any) -> Space | None:
    """None if a box will do."""
    if is_named := isinstance(bounds, Mapping):
        variables = _named(bounds, integrality)
        starts = (
            None if x0 is None else conditions.numbers_in(conditions.flattened(variables), x0)[0]
        )
    elif x0 is None or not as_reals(x0).size:
        return None
    else:
        starts = np.atleast_2d(as_reals(x0))[0]
        pairs = read_pairs([(None, None)] * len(starts) if bounds is None else bounds, None)
        if pairs.shape[:1] != starts.shape or np.isnan(pairs).any():
            return None  # a box has the words for what is wrong
        if not _is_vast(pairs[:, 0], pairs[:, 1], starts).any():
            return None
        variables = _unnamed(pairs, integrality)
    centres = {}
    slots = conditions.flattened(variables)
    flat = dict(zip(conditions.unique_keys(slots), (s.variable for s in slots), strict=True))
    for d, (name, v) in enumerate(flat.items()):
        if isinstance(v, Choice) or v.log or v.step:
            continue
        is_started = starts is not None and not math.isnan(starts[d])
        if not is_started and math.isinf(v.high - v.low):  # type: ignore[operator]
            raise SettingError(f"variable {name!r} has an open side, which needs x0")
        if is_started and starts is not None and _is_vast(v.low, v.high, starts[d]):
            if not abs(starts[d]) < 1e150:
                raise SettingError(f"x0 has {starts[d]:g} for {name!r}; rescale that variable")
            centres[name] = float(starts[d])
    anchored = [
        name
        for name, v in flat.items()
        if centres.get(name) and type(v) is Real and 0 in (v.low, v.high)
    ]
    space = Space(variables, is_named, centres, anchored)
    for d in np.flatnonzero(space.low > space.high).tolist():
        raise SettingError(f"variable {list(flat)[d]!r} has no allowed value in its range")
    return space


def _is_vast(low: Any, high: Any, start: Any) -> Any:
    with np.errstate(over="ignore", invalid="ignore"):
        is_huge = np.subtract(high, low) > _HUGE * np.maximum(np.abs(start), 1)
    return np.isinf(low) | np.isinf(high) | is_huge


def _named(bounds: Mapping[Any, Any], integrality: Any) -> dict[str, Real | Choice]:
    if integrality is not None:
        raise SettingError("with named variables, use Integer(low, high) in place of integrality")
    if not bounds:
        raise SettingError("the search space has no variables")
    variables = {name: parse_variable(name, each) for name, each in bounds.items()}
    for name in filter(RESERVED.fullmatch, (slot.name for slot in conditions.flattened(variables))):
        raise SettingError(f"variable {name!r} has the name of a column of the evaluations' table")
    return variables


def _unnamed(pairs: Matrix, integrality: Any) -> dict[str, Real | Choice]:
    flags = integer_flags(integrality, len(pairs))
    return {
        f"x{d}": parse_variable(f"x{d}", {"low": low, "high": high, "integer": bool(flags[d])})
        for d, (low, high) in enumerate(pairs.tolist())
    }
