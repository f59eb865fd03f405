"""Deciding which of a shard's evaluations go to the journal, and counting the rest."""

from islands.evaluation.cost import COSTLY_SECONDS, SLOW_SECONDS, Cost
from islands.evaluation.sink import Sink
from islands.problems.objective import Objective


class Keeping:
    """An evaluation is kept if making it again would be a loss, or if the user's table wants it.

    ``counted`` is how many the islands have made so far.
    """

    def __init__(self, objective: Objective, sink: Sink, counted: int) -> None:
        self.sink = sink
        self._cost = Cost()
        #: The evaluations that the sink need not hear of: it has heard, or they were looked up.
        self.counted = counted
        #: Whether the next call of the objective is likely to be slow, as the last one was.
        self.expects_slow = sink.is_keeping and not objective.is_built_in
        #: Whether a slow evaluation should be passed on before another is started.
        self.is_urgent = False

    @property
    def wants_next(self) -> bool:
        """Whether the next evaluations are to be kept, as far as is known."""
        return self.expects_slow or self.sink.quota.is_open

    def announce(self, count: int) -> None:
        """Count the points of one slow call before it is made, so that a kill during it shows."""
        self.sink.append(None, started=count)
        self.counted += count

    def count_up_to(self, evaluations: int) -> None:
        """Tell the sink of those that it has not heard of."""
        self.sink.count(evaluations - self.counted)
        self.counted = evaluations

    def wants(self, seconds: list[float], points_a_call: int) -> bool:
        """Take note of some evaluations' durations, and say if they are to be kept."""
        self._cost.add(len(seconds), sum(seconds))
        longest_call = max(seconds) * points_a_call
        self.expects_slow = self._cost.is_worth_keeping(longest_call, points_a_call)
        self.is_urgent = self.expects_slow and longest_call >= SLOW_SECONDS
        return self.wants_next

    def note_pace(self, points: int, seconds: float) -> None:
        """Of evaluations that were not timed one by one. Once they are costly, they will be."""
        self.expects_slow = self.sink.is_keeping and seconds >= COSTLY_SECONDS * points > 0
