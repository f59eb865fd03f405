"""The best value by iteration, in bounded memory."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands.methods.base import Trace

ROW = np.dtype([("iteration", np.int64), ("evaluations", np.int64), ("best_f", np.float64)])

# Every iteration is kept up to this one. Later ones are kept at gaps of this share of their number,
# which makes 460 rows for each tenfold.
_DENSE = 200
# Traces are thinned in bunches, since a season can be as short as a few NumPy calls.
_BUNCH = 128


@functools.cache
def _kept_iterations(bits: int) -> NDArray[np.int64]:
    """Those below 2**bits, and one more."""
    kept = [0]
    while kept[-1] < 2**bits:
        kept.append(kept[-1] + 1 + kept[-1] // _DENSE)
    return np.array(kept)


class History:
    """Which iterations are kept depends on their numbers alone, not on how the run was cut up."""

    def __init__(
        self, rows: NDArray[Any] | None = None, seen: int = 0, best: float = math.nan
    ) -> None:
        self._rows = np.empty(0, ROW) if rows is None else rows
        self._waiting: list[NDArray[np.float64]] = []
        self._seen, self._best = seen, best
        self._per_iteration = self._offset = 0

    @property
    def length(self) -> int:
        """The number of iterations so far."""
        return self._seen + sum(map(len, self._waiting))

    def saved(self) -> tuple[NDArray[Any], int, float]:
        """The arguments that create an equal history."""
        return self.rows(), self._seen, self._best

    def count_by(self, per_iteration: int, offset: int) -> None:
        """From now on, iteration t ends at (t + 1) * ``per_iteration`` + ``offset`` evaluations."""
        self._thin()
        self._per_iteration, self._offset = per_iteration, offset

    def shift(self, evaluations: int) -> None:
        """From now on, iterations end so many evaluations later."""
        self.count_by(self._per_iteration, self._offset + evaluations)

    def extend(self, trace: Trace) -> None:
        """Add the iterations that follow those seen."""
        self._waiting.append(trace.best)
        if len(self._waiting) >= _BUNCH:
            self._thin()

    def rows(self) -> NDArray[Any]:
        """The rows so far. Later calls only add to them."""
        self._thin()
        return self._rows

    def _thin(self) -> None:
        if not self._waiting:
            return
        # One row ahead of the traces carries the best so far.
        best = np.fmin.accumulate(np.concatenate([[self._best], *self._waiting]))
        end = self._seen + len(best) - 1
        kept = _kept_iterations(end.bit_length())
        kept = kept[len(self._rows) : kept.searchsorted(end)]
        rows = np.empty(len(kept), ROW)
        rows["iteration"] = kept
        rows["evaluations"] = kept * self._per_iteration + (self._per_iteration + self._offset)
        rows["best_f"] = best.take(kept - (self._seen - 1))
        self._rows = _joined(self._rows, rows)
        self._waiting, self._seen, self._best = [], end, best.item(-1)


def closed(rows: NDArray[Any], iteration: int, evaluations: int, best: float) -> NDArray[Any]:
    """``rows`` ending in the run's final state."""
    last = np.array([(iteration, evaluations, best)], ROW)
    return _joined(rows[: rows["iteration"].searchsorted(iteration)], last)


def _joined(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """NumPy would match the fields in Python, and then copy them one by one."""
    return np.frombuffer(bytearray(first.tobytes() + second.tobytes()), ROW)
