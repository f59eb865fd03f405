"""Queues of work on a card, and how the host keeps pace with them."""

import collections
import contextlib
import weakref
from collections.abc import Iterator
from typing import Any

# CuPy pools memory by stream, so a new stream for each run would leave the last one's memory idle.
# Those that nobody uses wait here, by device.
_spare: dict[int, list[Any]] = collections.defaultdict(list)


class Stream:
    """A context in which CuPy's work goes to a stream of its own, on the current device.

    It takes turns with the null stream, so it is safe beside code that knows nothing of streams.
    """

    def __init__(self, cupy: Any) -> None:
        self._cuda = cupy.cuda
        spare = _spare[cupy.cuda.runtime.getDevice()]
        try:
            self._stream = spare.pop()
        except IndexError:
            self._stream = cupy.cuda.Stream()
        weakref.finalize(self, spare.append, self._stream)
        self._marks: tuple[Any, Any] | None = None

    def __enter__(self) -> None:
        self._stream.__enter__()

    def __exit__(self, *failure: Any) -> None:
        self._stream.__exit__(*failure)

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """As the plain context, for work that shares arrays with the stream that was current."""
        outer = self._cuda.get_current_stream()
        self._stream.wait_event(outer.record())
        with self:
            yield
        outer.wait_event(self._stream.record())

    @contextlib.contextmanager
    def timed(self) -> Iterator[None]:
        """Mark the work that :meth:`wait_for_timed` will wait for."""
        began = self._stream.record(self._cuda.Event())
        yield
        self._marks = began, self._stream.record(self._cuda.Event())

    def wait_for_timed(self) -> float | None:
        """The seconds that the marked work took on the card; None if none is marked any more."""
        marks, self._marks = self._marks, None
        if marks is None:
            return None
        marks[1].synchronize()
        return float(self._cuda.get_elapsed_time(*marks)) / 1e3

    def fill_with_ones(self, array: Any) -> None:
        """Set every bit of a contiguous array, with no kernel and no transfer."""
        if array.nbytes:
            array.data.memset_async(0xFF, array.nbytes, self._stream)
