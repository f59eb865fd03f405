"""The base of a local method's run, which goes on from one batch to the next."""

import numpy as np

from islands.methods.modelling.workbench import Workbench

_PREFIX = "run."


class LocalRun:
    """A subclass's public attributes are kept in the island's state. It moves real variables."""

    def __init__(self, bench: Workbench) -> None:
        self._bench, self._free = bench, np.flatnonzero(bench.is_smooth)
        for name, value in bench.state.items():
            if name.startswith(_PREFIX):
                setattr(self, name.removeprefix(_PREFIX), value)

    def save(self) -> None:
        """Put it into the island's state."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        self._bench.state.update({_PREFIX + name: value for name, value in public.items()})
