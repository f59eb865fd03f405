"""What swarms on the CPU and on a GPU have in common."""

import functools

import numpy as np
from numpy.typing import NDArray

from islands.methods.base import CohortContext, scored_width
from islands.methods.pso.neighbourhoods import edge_births
from islands.methods.pso.state import Rule

POINTS = ("position", "velocity", "best_position")
VALUES = ("value", "best_value")


@functools.lru_cache(maxsize=32)
def state_type(size: int, dim: int, dtype: np.dtype) -> np.dtype:
    """An exported swarm. ``storage.export`` writes the fields in this order."""
    return np.dtype(
        [
            ("evaluations", np.int64),
            ("nonfinite", np.int64),
            ("must_move", np.int64),  # 1 if `position` is still that of the iteration before
            *[(name, np.float64, (size,)) for name in VALUES],
            ("proxies", np.float64, (2, scored_width(dim))),
            ("own_best", np.float64, (scored_width(dim),)),
            ("gains", np.float64, (2, size + 1)),
            *[(name, dtype, (size, dim)) for name in POINTS],
        ]
    )


def has_variants(rule: Rule) -> bool:
    """Whether the rule goes beyond a fixed neighbourhood and an inertia schedule."""
    return any(
        (rule.ranked, rule.growing, rule.charged, rule.particle_patience, rule.swarm_patience)
    )


def births(context: CohortContext, rule: Rule) -> NDArray[np.int32]:
    """Each island's table of edges to come; empty unless the graph grows."""
    if not rule.growing:
        return np.empty((0, 0, 0), np.int32)
    return np.stack([edge_births(key, context.size) for key in context.keys.tolist()])
