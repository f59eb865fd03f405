"""Workers in simulated time, under the real queue, journal and search."""

import heapq
import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from islands.api.front import settings_for
from islands.archipelago.executor import Incidents
from islands.archipelago.loop import Archipelago
from islands.archipelago.progress import Progress
from islands.evaluation.cost import Cost
from islands.evaluation.evaluations import Proposals
from islands.evaluation.evaluator import Evaluator, Reply
from islands.evaluation.known import Known
from islands.evaluation.runner import Runner
from islands.evaluation.sink import Sink
from islands.runtime.scheduling.streamed import executor_on_queue

#: The time that the evaluation of a point takes.
Duration = Callable[[Any], float]


class TimeUpError(Exception):
    """The simulated time is spent."""


def stragglers(
    seed: int | None, sigma: float = 0.5, one_in: int = 50, factor: float = 20
) -> Duration:
    """Log-normal times with a mean of 1, of which one in so many takes ``factor`` times as long."""
    rng = np.random.default_rng(seed)
    mean = math.exp(sigma**2 / 2) * (1 + (factor - 1) / one_in)
    return lambda x: rng.lognormal(0, sigma) * (factor if rng.random() < 1 / one_in else 1) / mean


class Clock:
    """So many workers, until the time ``end``. ``log`` has (finishing time, value) pairs."""

    def __init__(self, workers: int, end: float, duration: Duration) -> None:
        self.workers, self._end, self._duration = workers, end, duration
        self.now = self._busy = 0.0
        self.log: list[tuple[float, float]] = []
        self._running: list[tuple[float, int, float, Any]] = []
        self._order = itertools.count()

    @property
    def free(self) -> int:
        """The workers that have no point."""
        return self.workers - len(self._running)

    def start(self, point: Any, value: float, tag: Any) -> float:
        """Occupy a worker, and return for how long."""
        taken = self._duration(point)
        self._busy += taken
        heapq.heappush(self._running, (self.now + taken, next(self._order), value, tag))
        return taken

    def finish(self) -> list[tuple[float, Any]]:
        """Wait for an evaluation, and give the value and the tag of all that have finished."""
        self.now = max(self.now, self._running[0][0])
        if self.now > self._end:
            self.now = self._end
            raise TimeUpError
        finished = []
        while self._running and self._running[0][0] <= self.now:
            at, _, value, tag = heapq.heappop(self._running)
            self.log.append((at, value))
            finished.append((value, tag))
        return finished

    def utilization(self) -> float:
        """The share of the workers' time so far that went to evaluations."""
        ahead = sum(max(0.0, each[0] - self.now) for each in self._running)
        return (self._busy - ahead) / (self.workers * self.now)


class _Workers(Evaluator):
    takes_whole_batches = is_remote = False

    def __init__(self, runner: Runner, clock: Clock, counts_own_time: bool) -> None:
        self._runner, self._clock, self._counts_own_time = runner, clock, counts_own_time
        self._skip_own_time()

    @property
    def workers(self) -> int:
        return self._clock.workers

    @property
    def free(self) -> int:
        return self._clock.free

    def start(self, task: Proposals) -> None:
        self._add_own_time()
        done = self._runner.run(task[:1])
        point, value = done["point"][0], done["objectives"].item(0)
        done["seconds"][:] = self._clock.start(point, value, Reply(task, done))
        self._skip_own_time()

    def collect(self, until: float) -> list[Reply]:
        self._add_own_time()
        is_idle = self._clock.free == self._clock.workers
        return [] if is_idle or not until else [reply for _, reply in self._clock.finish()]

    def _add_own_time(self) -> None:
        if self._counts_own_time:
            self._clock.now += time.process_time() - self._left_at
            self._skip_own_time()

    def _skip_own_time(self) -> None:
        self._left_at = time.process_time() if self._counts_own_time else 0.0


def minimize(
    fun: Any,
    bounds: Any,
    clock: Clock,
    sink: Sink | None = None,
    counts_own_time: bool = False,
    each_tick: Callable[[Archipelago], None] = lambda loop: None,
    **keywords: Any,
) -> Progress:
    """Run until ``clock`` is up. With ``counts_own_time``, workers wait for the search's CPU."""
    settings = settings_for(fun, bounds, **keywords)
    objective, setup = settings.objective, settings.setup
    workers = _Workers(Runner(objective), clock, counts_own_time)
    others = sink or Sink(), Known(), Incidents(), Cost()
    loop = Archipelago(setup, executor_on_queue(objective, setup, workers, *others))
    try:
        while not loop.run(0.2).stop:
            each_tick(loop)
    except TimeUpError:
        pass
    return loop.progress()
