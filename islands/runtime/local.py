"""Islands in the caller's process."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from time import perf_counter
from typing import Any

import numpy as np

from islands.archipelago.books import Snapshot
from islands.archipelago.legs import Incidents, Island, Order, Report
from islands.archipelago.loop import Archipelago
from islands.archipelago.setup import Setup
from islands.kernels.cuda import gpu
from islands.problems.objective import Objective
from islands.runtime.crew import Crew
from islands.runtime.staffing import staff
from islands.runtime.team import Pool, Worker
from islands.runtime.workshop import Workshop

_compiled: set[object] = set()


class Inline:
    """An :class:`Executor` with all islands on the calling thread."""

    def __init__(self, workshop: Workshop) -> None:
        self._workshop, self.incidents = workshop, Incidents()
        self._is_loaded = False

    def place(self, islands: list[Island]) -> None:
        """The islands never change here, so only the first call matters."""
        if not self._is_loaded:
            self._workshop.load(0, islands, np.arange(len(islands)), [], guarded=False)
            self._host, self._is_loaded = self._workshop.host(0), True

    def start(self, order: Order, deadline: float) -> None:
        """Admit the migrants."""
        self._host.begin(order)

    def wait(self, until: float) -> Report:
        """Do the work."""
        return self._host.work(until - perf_counter())

    def wants_rest(self) -> bool:
        """Nothing can be lost or moved."""
        return False

    def may_rest(self) -> bool:
        """See :class:`Executor`."""
        return True

    def rest(self, until: float) -> tuple[Report, list[Island]]:
        """The islands as they stand."""
        return self._host.export()


class _Thread(Worker):
    def __init__(self, workshop: Workshop, has_gpu: bool) -> None:
        super().__init__("a thread", has_gpu)
        self._workshop, self._thread = workshop, ThreadPoolExecutor(1)

    def submit(self, method: str, *args: Any) -> Future[Any]:
        return self._thread.submit(getattr(self._workshop, method), *args)

    def close(self) -> None:
        with self._thread:
            self.submit("close").result()  # on the thread that built the objective


@contextlib.contextmanager
def launch(
    objective: Objective, setup: Setup, workers: int | None, snapshot: Snapshot | None = None
) -> Iterator[Archipelago]:
    """The season loop on ``workers`` threads at most; by default one, and one for each GPU."""
    gpus = gpu.count() if setup.on_gpu().any() else 0
    if (workers or max(1, gpus)) == 1:
        with contextlib.closing(Workshop(objective, setup, 0 if gpus else None)) as workshop:
            yield Archipelago(setup, Inline(workshop), snapshot)
        return
    on_cpus, on_gpus = staff(objective, setup, workers, 1, gpus)
    with contextlib.ExitStack() as stack:
        threads: list[Worker] = []
        for number in range(on_gpus + on_cpus):
            device = number % gpus if number < on_gpus else None
            thread = _Thread(Workshop(objective, setup, device), device is not None)
            threads.append(stack.enter_context(contextlib.closing(thread)))
        yield Archipelago(setup, Crew(Pool(threads), setup), snapshot)


def compile_kernels(objective: Objective, setup: Setup) -> None:
    """Compile here, so that actors on this machine find the kernels on disk and need not."""
    methods = [(kind.method, kind.cuda is None) for kind in setup.kinds]
    fused = objective.compiled()
    key = (fused and fused.address, objective.box.dtype, setup.migration, *methods)
    if key not in _compiled:
        Workshop(objective, setup).warm_up()
        setup.migration.planner(2, 0)
        _compiled.add(key)
