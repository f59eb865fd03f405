"""Islands in the caller's process."""

import contextlib
import dataclasses
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.legs import Order, Population, Report
from islands.archipelago.loop import Archipelago
from islands.archipelago.setup import Setup
from islands.problems.objective import Objective
from islands.runtime.crew import Crew, share_out
from islands.runtime.host import Host

_compiled: set[object] = set()


class _Inline:
    """All islands on the calling thread."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def start(self, order: Order, deadline: float) -> None:
        self._host.begin(order)

    def wait(self, until: float) -> Report:
        return self._host.work(until - perf_counter())

    def halt(self) -> Report:
        return self._host.report()

    def population(self) -> Population:
        return self._host.population()


@dataclasses.dataclass
class _Thread:
    host: Host
    thread: ThreadPoolExecutor

    def submit(self, method: str, *args: Any) -> Future[Any]:
        return self.thread.submit(getattr(self.host, method), *args)


@contextlib.contextmanager
def launch(objective: Objective, setup: Setup, workers: int | None) -> Iterator[tuple[Any, int]]:
    """The season loop on ``workers`` threads at most, and the number of them."""
    workers = min(workers or 1, setup.n_islands)
    if workers == 1:
        yield Archipelago(setup, _Inline(Host(objective, setup, np.arange(setup.n_islands)))), 1
        return
    shares = share_out(setup.n_islands, workers)
    with contextlib.ExitStack() as stack:
        threads = [
            _Thread(Host(objective, setup, ids), stack.enter_context(ThreadPoolExecutor(1)))
            for ids in shares
        ]
        yield Archipelago(setup, Crew(threads, shares)), workers


def compile_kernels(objective: Objective, setup: Setup) -> None:
    """Compile what the run needs, or load it from disk, without calling the objective.

    Actors on this machine then find the kernels on disk, and do not each compile them.
    """
    name = objective.problem and objective.problem.name
    key = (name, objective.box.dtype, setup.migration, *(kind.method for kind in setup.kinds))
    if key in _compiled:
        return
    kinds = tuple(dataclasses.replace(kind, size=min(kind.size, 8)) for kind in setup.kinds)
    with launch(objective, dataclasses.replace(setup, kinds=kinds, n_islands=2 * len(kinds)), 1):
        _compiled.add(key)
