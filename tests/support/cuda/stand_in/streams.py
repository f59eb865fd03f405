"""Streams that put work off for as long as CUDA allows, so that a missing wait gives wrong data."""

import collections
import time


class Stream:
    """Unless it ``is_independent``, it takes turns with the null stream, as CUDA's do."""

    def __init__(self, device, is_independent=False):
        self.device, self.is_independent = device, is_independent
        self.added = self.done = 0
        self._waiting = collections.deque()

    def add(self, work):
        self._waiting.append(work)
        self.added += 1

    def finish(self, count=None):
        """Do the first ``count`` pieces of work that were ever added; by default, all."""
        while self.done < (self.added if count is None else count):
            self.done += 1
            self._waiting.popleft()()

    def follow(self, other, count):
        """Go no further until ``other`` has done ``count`` pieces."""
        if other.done < count:
            self.add(lambda: other.finish(count))


class Event:
    def __init__(self):
        self.stream, self.count, self.time = Stream(None), 0, None

    def record(self, stream):
        stream.add(lambda: setattr(self, "time", time.perf_counter()))
        self.stream, self.count = stream, stream.added

    @property
    def has_happened(self):
        return self.stream.done >= self.count
