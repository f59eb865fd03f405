"""An executor over workers that run side by side, be they threads or actors."""

import queue
from collections.abc import Sequence
from concurrent.futures import Future
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from islands.archipelago.legs import Order, Population, Report, Rows

# Workers report at least this often, or after one evaluation if that takes longer. This is what
# makes a long season visible and interruptible; no worker waits for another at these reports.
STRETCH_SECONDS = 0.25


class Worker(Protocol):
    """A :class:`Host` somewhere else."""

    def submit(self, method: str, *args: Any) -> Future[Any]:
        """Call a method of the host."""


def share_out(n_islands: int, workers: int) -> list[Rows]:
    """The islands of each worker: runs of consecutive numbers, as equal as can be."""
    return np.array_split(np.arange(n_islands), workers)


class Crew:
    """Splits each order over the workers, and keeps each one busy until its part is done."""

    def __init__(self, workers: Sequence[Worker], rows: Sequence[Rows]) -> None:
        self._workers, self._rows = workers, rows
        self._answers: queue.SimpleQueue[tuple[int, Future[Report]]] = queue.SimpleQueue()
        self._reports: dict[int, Report] = {}
        self._busy = 0

    def start(self, order: Order, deadline: float) -> None:
        """Begin a leg."""
        self._reports, self._deadline = {}, deadline
        for number, rows in enumerate(self._rows):
            self._send(number, order.part(rows))

    def wait(self, until: float) -> Report | None:
        """The leg's report once it is finished; at ``until``, the latest there is, if any."""
        while self._busy:
            try:
                number = self._receive(max(0.0, until - perf_counter()))
            except queue.Empty:
                break
            if not self._reports[number].finished and perf_counter() < self._deadline:
                self._send(number, None)
        return self._merged() if len(self._reports) == len(self._workers) else None

    def halt(self) -> Report:
        """Let every worker end the stretch it is in."""
        while self._busy:
            self._receive(None)
        return self._merged()

    def population(self) -> Population:
        """Every island's individuals."""
        answers = [worker.submit("population") for worker in self._workers]
        return [island for answer in answers for island in answer.result()]

    def _send(self, number: int, order: Order | None) -> None:
        seconds = min(STRETCH_SECONDS, self._deadline - perf_counter())
        answer = self._workers[number].submit("work", seconds, order)
        self._busy += 1
        answer.add_done_callback(lambda done: self._answers.put((number, done)))

    def _receive(self, timeout: float | None) -> int:
        number, answer = self._answers.get(timeout=timeout)
        self._busy -= 1
        self._reports[number] = answer.result()
        return number

    def _merged(self) -> Report:
        return Report.merge([self._reports[n] for n in range(len(self._workers))], self._rows)
