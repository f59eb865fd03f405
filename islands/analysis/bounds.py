"""The variables that ended on a bound, beyond which there may be better points."""

import math

from islands.analysis.study import Study
from islands.problems.dimensions import Choice


def at_bounds(study: Study) -> list[str]:
    """Choices, fixed variables and switches have no bound to speak of."""
    space, best, names = study.space, study.best, []
    for d, variable in enumerate(space.variables.values() if best is not None else ()):
        assert best is not None
        low, high = space.low[d], space.high[d]
        is_switch = space.is_whole[d] and high - low < 2
        if type(variable) is Choice or is_switch or low == high:
            continue
        if space.is_conditional[d] and not space.active(best[None])[0, d]:
            continue
        extent = high - low if high - low < 1e9 else 1.0  # as for an open side
        is_log = getattr(variable, "log", False)
        for side in filter(math.isfinite, (low, high)):
            slack = (
                1e-4 * abs(side)
                if is_log
                else max(1e-6 * extent, 1e-4 * min(extent, 10 * abs(side)))
            )
            if abs(best[d] - side) <= slack * (not space.is_discrete[d]):
                names.append(space.names[d])
    return names
