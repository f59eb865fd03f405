"""Workers that are processes on this machine. One that crashes or overruns is replaced."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, Concatenate

import psutil
from typing_extensions import override

from islands._checks import SettingError
from islands.evaluation.evaluations import Proposals, Status
from islands.evaluation.evaluator import Evaluator, Mishap
from islands.problems.objective import Objective
from islands.runtime.backends import fork_server
from islands.runtime.backends.forker import Forker, described
from islands.runtime.machine import usable_cpus
from islands.runtime.scheduling.dispatch import PoolEvaluator
from islands.runtime.scheduling.elastic import Elastic
from islands.runtime.scheduling.pool import CHECK_SECONDS, LossCause, Pool, Worker
from islands.runtime.transport.errors import ConnectionLostError
from islands.runtime.transport.payload import Payload
from islands.runtime.transport.rpc import Arguments, Result, RpcClient
from islands.runtime.worker.state import WorkerState

# How long idle workers get to close the objective, at the end.
_CLOSE_SECONDS = 10.0
_MOST_FAILED_STARTS = 3  # in a row, for each worker


class _ProcessWorker(Worker):
    def __init__(self, name: str, server: Forker) -> None:
        super().__init__(name, has_gpu=False)
        self.server = server
        self._pid, link = server.fork(WorkerState)
        self._process: psutil.Process | None = None  # it knows when its id is another's
        with contextlib.suppress(psutil.Error):
            self._process = psutil.Process(self._pid)
        self.client: RpcClient[WorkerState] = RpcClient.over(link)
        self.status: int | None = None
        self.prepared = self.client.submit(WorkerState.prepare)
        self.last_call: futures.Future[Any] = self.prepared

    def submit(
        self,
        method: Callable[Concatenate[WorkerState, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> futures.Future[Result]:
        self.last_call = call = self.client.submit(method, *args, **kwargs)
        return call

    def kill(self) -> None:
        """End it and all that it has started, and note its exit status."""
        if self._process:
            fork_server.kill_family(self._process)
        self.status = self.server.exit_status(self._pid)
        if self.status is None:
            fork_server.kill_group(self._pid)
        self.client.close()


class ProcessPool(Pool):
    """``count`` processes, each with the objective in ``payload``. They are ready on return."""

    elastic = Elastic()
    isolates = True

    def __init__(self, objective: Objective, payload: Payload, count: int) -> None:
        super().__init__([])
        self._objective = objective
        self._start_server = lambda: Forker(payload, max(1, usable_cpus() // count))
        self._server = self._start_server()
        self._numbers = itertools.count(1)
        self._processes: list[_ProcessWorker] = []  # those that are not lost, ready or not
        self._starts_left = self._most_starts = _MOST_FAILED_STARTS * count
        try:
            for _ in range(count):
                self._fork()
            while len(self.workers) < count:
                futures.wait([each.prepared for each in self._processes], CHECK_SECONDS)
                self.refresh()
        except BaseException:
            self.close()
            raise

    @override
    def refresh(self) -> None:
        """A replacement is not reported as a worker that joins."""
        ready: list[Worker] = []
        for each in [each for each in self._processes if each.prepared.done()]:
            try:
                each.prepared.result()
                ready.append(each)
            except ConnectionLostError:
                self._replace_failed_start(each)
        if ready != self.workers:
            if not set(ready) <= set(self.workers):
                self._starts_left = self._most_starts
            self.workers = ready
            self.version += 1
        self.incidents.workers = len(self._processes)

    @override
    def dismiss(self, worker: Worker, cause: LossCause | None = None) -> None:
        if worker.lost or not isinstance(worker, _ProcessWorker):
            return
        super().dismiss(worker, cause)
        if cause is not LossCause.TIMEOUT:
            self._report_loss(worker)
        self._replace(worker)
        if worker.status is None:  # its server has ended, and the others end with it
            for each in [each for each in self._processes if each.server is worker.server]:
                super().dismiss(each)
                self._report_loss(each)
                self._replace(each)

    def require_workers(self, has_enough: bool, now: float) -> None:
        """A replacement is always on its way."""

    @override
    def mishap(self, worker: Worker, task: Proposals, seconds: float) -> Mishap | None:
        assert isinstance(worker, _ProcessWorker)
        point = self._objective.decode(task.points[:1])[0]
        if worker.lost is LossCause.TIMEOUT:
            took = f"took more than {self._objective.timeout:g} s"
            return Mishap(Status.TIMEOUT, took, point, seconds)
        if worker.status is None:  # it went with its server, which is no fault of the point's
            return None
        ended = f"ended its process ({described(worker.status)})"
        return Mishap(Status.CRASHED, ended, point, seconds)

    def close(self) -> None:
        """Let idle workers close the objective, and then end every process."""
        try:
            idle = [each for each in self._processes if each.last_call.done()]
            futures.wait([each.submit(WorkerState.close) for each in idle], _CLOSE_SECONDS)
        finally:
            self._server.close()
            for each in self._processes:
                each.client.close()

    def _fork(self) -> None:
        name = f"process {next(self._numbers)}"
        try:
            self._processes.append(_ProcessWorker(name, self._server))
        except ConnectionLostError:  # the server was killed
            self._server.close()
            self._server = self._start_server()
            self._processes.append(_ProcessWorker(name, self._server))

    def _replace(self, worker: _ProcessWorker) -> None:
        self._processes.remove(worker)
        worker.kill()
        self._fork()

    def _replace_failed_start(self, worker: _ProcessWorker) -> None:
        self._replace(worker)
        self._starts_left -= 1
        if self._starts_left <= 0:
            status = described(worker.status)
            raise SettingError(f"building the objective ends its process ({status})")


@contextlib.contextmanager
def isolated(objective: Objective, payload: Payload) -> Iterator[Evaluator]:
    """An evaluator with one process, for a worker that must outlive its objective."""
    with contextlib.closing(ProcessPool(objective, payload, 1)) as pool:
        yield PoolEvaluator(pool, objective.timeout)
