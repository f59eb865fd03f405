"""One island of a compiled method, driven batch by batch."""

import numpy as np

from islands.methods.base import CohortContext, Trace, migrant_width
from islands.problems.box import Box


class ByHand:
    def __init__(self, method, size, bounds, key=1, budget=None):
        one = np.zeros(1, np.int64)
        keys = np.array([key], np.uint64)
        self.cohort = method.create(
            CohortContext(one, one, keys, size, Box.parse(bounds), 1, None, False, budget)
        )

    @property
    def state(self):
        return self.cohort.export()[0][0]

    def set(self, **fields):
        (state,) = self.cohort.export()
        for name, value in fields.items():
            state[name] = value
        self.cohort.restore([state])

    def batch(self, fun):
        points, counts = self.cohort.ask(np.array([2**40]))
        values = np.array([fun(x) for x in points], float)
        self.cohort.tell(values, counts, Trace(np.empty(0), 0))
        return points, values

    def send(self, point, value):
        """A migrant for the worst slot."""
        migrants = np.zeros((1, 2, migrant_width(len(point))))
        migrants[0, 1, : 1 + len(point)] = value, *point
        self.cohort.summarise()
        self.cohort.admit(np.array([[-1, 0]]), migrants)
