"""The process that forks local workers, and that leaves none of their descendants behind.

It unpickles the objective once. So a worker costs a fork, not a start of Python, and no process
with threads of ours is ever forked. If the objective's imports start a runtime that does not
survive a fork, each worker unpickles it for itself. Each worker leads a process group, which is
killed with it.
"""

import contextlib
import ctypes
import functools
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from multiprocessing import reduction
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import psutil

from islands.runtime.transport import rpc
from islands.runtime.transport.payload import Payload
from islands.runtime.worker.state import WorkerState  # noqa: F401 (imported once, before the forks)

_POLL_SECONDS = 0.1
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


class ForkServer:
    """The calls that the server answers."""

    def __init__(self, caller: Connection) -> None:
        self._caller = caller
        self._contents: Callable[[], Any]
        self._statuses: dict[int, int | None] = {}  # of the workers; None while one runs

    def load(self, payload: Payload) -> bool:
        """Unpickle the objective, or whatever else the workers hold. Say if forks will work."""
        contents = payload.unpack()
        self._contents = lambda: contents
        return _survives_forks()

    def hold(self, payload: Payload) -> None:
        """Leave the unpickling to each worker."""
        self._contents = payload.unpack

    def fork(self, target: Callable[[Any], Any]) -> int:
        """Start a worker, and return its process id.

        It answers calls of ``target(contents)``, on the socket that follows this request.
        """
        theirs = Connection(reduction.recv_handle(self._caller))
        os.set_inheritable(theirs.fileno(), False)
        _flush()
        pid = os.fork()
        if pid == 0:
            self._caller.close()
            _work(lambda: target(self._contents()), theirs)
        theirs.close()
        self._statuses[pid] = None
        return pid

    def exit_status(self, pid: int) -> int:
        """Wait for a worker that has been killed or has ended. A signal's number is negated."""
        while (status := self._statuses[pid]) is None:
            time.sleep(0.002)
            self.reap()
        del self._statuses[pid]
        return status

    def reap(self) -> None:
        """Collect the children that have ended, and end what a worker among them had started."""
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] in self._statuses:
                    self._statuses[ended[0]] = os.waitstatus_to_exitcode(ended[1])
                    kill_group(ended[0])


def _survives_forks() -> bool:
    """The threads of JAX, OpenMP or CUDA are missing in a child, which then waits for them."""
    with contextlib.suppress(KeyError, ValueError):  # unless Numba has run a parallel function
        sys.modules["numba"].threading_layer()
        return False
    with warnings.catch_warnings():  # OpenBLAS ends its threads for a fork, so try one first
        warnings.simplefilter("ignore")
        if not (pid := os.fork()):
            os._exit(0)
    os.waitpid(pid, 0)
    return bool(psutil.Process().num_threads() == 1)


def kill_group(leader: int) -> None:
    """Kill what is left of a process group."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def kill_family(process: psutil.Process, with_itself: bool = True) -> list[psutil.Process]:
    """Kill the descendants of ``process``, whatever their groups, and return them."""
    family = []
    with contextlib.suppress(psutil.Error):
        family = process.children(recursive=True)
    for member in [process] * with_itself + family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    return family


def _work(create: Callable[[], Any], connection: Connection) -> NoReturn:
    def respond(request: bytes) -> bytes:
        answer = rpc.answer(state, request)
        _flush()
        return answer

    try:
        os.setpgid(0, 0)
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if random := sys.modules.get("numpy.random"):
            random.seed()  # else a noisy objective would have the same noise in every worker
        state = create()
        rpc.serve(connection, respond)
    finally:
        os._exit(0)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, int(value), 0, 0, 0)


def main(descriptor: str) -> None:
    """Serve until the caller hangs up or ends."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)  # orphans of the workers become ours, so they can be found
    caller, parent = Connection(int(descriptor)), os.getppid()
    os.set_inheritable(caller.fileno(), False)
    server = ForkServer(caller)
    respond = functools.partial(rpc.answer, server)
    try:
        with contextlib.suppress(EOFError, ConnectionError):
            while os.getppid() == parent:
                if caller.poll(_POLL_SECONDS):
                    caller.send_bytes(respond(caller.recv_bytes()))
                server.reap()
    finally:
        while kill_family(psutil.Process(), with_itself=False):
            time.sleep(0.002)
            server.reap()
        _flush()
        os._exit(0)
