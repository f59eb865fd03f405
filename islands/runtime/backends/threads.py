"""Workers that are threads of the caller's process."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Concatenate

from islands.problems.objective import Objective
from islands.runtime.scheduling.pool import Pool, Worker
from islands.runtime.transport.rpc import Arguments, CallThread, Result
from islands.runtime.worker.state import WorkerState


class _ThreadWorker(Worker):
    def __init__(self, number: int, objective: Objective, gpu: int | None) -> None:
        super().__init__(f"thread {number}", gpu is not None)
        self._state = WorkerState(objective, gpu, is_warm=True)
        self._thread = CallThread()
        self._last_call: Future[object] | None = None

    def submit(
        self,
        method: Callable[Concatenate[WorkerState, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        call = self._thread.submit(functools.partial(method, self._state, *args, **kwargs))
        self._last_call = call  # type: ignore[assignment]
        return call

    def close(self, kind: object, error: BaseException | None, traceback: object) -> None:
        """Close the objective on the thread that built it.

        A run that was interrupted has waited long enough, so it leaves a busy thread behind.
        """
        is_busy = self._last_call is not None and not self._last_call.done()
        closed = self.submit(WorkerState.close)
        self._thread.close()
        if isinstance(error, Exception) or not is_busy:
            closed.result()


@contextlib.contextmanager
def thread_pool(objective: Objective, gpus: list[int | None]) -> Iterator[Pool]:
    """A thread for each item of ``gpus``: the number of its device, or None."""
    with contextlib.ExitStack() as stack:
        workers: list[Worker] = []
        for number, gpu in enumerate(gpus, 1):
            workers.append(worker := _ThreadWorker(number, objective, gpu))
            stack.push(worker.close)
        yield Pool(workers)
