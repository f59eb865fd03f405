"""The caller's end of a fork server."""

import contextlib
import os
import subprocess
from collections.abc import Callable
from multiprocessing import connection, reduction
from typing import Any

import psutil

from islands._checks import SettingError
from islands.runtime.backends import fork_server
from islands.runtime.backends.fork_server import ForkServer
from islands.runtime.machine import thread_limits
from islands.runtime.transport import children, rpc
from islands.runtime.transport.errors import ConnectionLostError, unpickled
from islands.runtime.transport.payload import Payload


class Forker:
    """Starts a server that holds ``payload``. Its workers' libraries get so many threads each."""

    def __init__(self, payload: Payload, threads_each: int) -> None:
        if not self._start(threads_each, rpc.request(ForkServer.load, payload)):
            self.close()
            self._start(threads_each, rpc.request(ForkServer.hold, payload))

    def _start(self, threads_each: int, request: bytes) -> Any:
        """Start the server, and return its answer to ``request``."""
        self._connection, theirs = connection.Pipe()
        with theirs:
            self._process = subprocess.Popen(
                children.command(fork_server.__name__, "main", str(theirs.fileno())),
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**thread_limits(threads_each), **os.environ},
                start_new_session=True,  # Ctrl-C is for the run, which then hangs up
            )
        try:
            return unpickled(rpc.exchange(self._connection, request))
        except ConnectionLostError:
            self.close()
            status = described(self._process.returncode)
            raise SettingError(f"loading the objective ended its process ({status})") from None
        except BaseException:
            fork_server.kill_family(psutil.Process(self._process.pid))
            self.close()
            raise

    def fork(self, target: Callable[[Any], Any]) -> tuple[int, connection.Connection]:
        """A new worker's process id, and the connection to it."""
        ours, theirs = connection.Pipe()
        try:
            with theirs:
                self._connection.send_bytes(rpc.request(ForkServer.fork, target))
                reduction.send_handle(self._connection, theirs.fileno(), self._process.pid)
            return unpickled(self._connection.recv_bytes()), ours
        except (EOFError, OSError):
            raise ConnectionLostError from None

    def exit_status(self, pid: int) -> int | None:
        """That of a worker which has ended; None if the server has ended too."""
        with contextlib.suppress(ConnectionLostError, OSError):
            request = rpc.request(ForkServer.exit_status, pid)
            return int(unpickled(rpc.exchange(self._connection, request)))
        return None

    def close(self) -> None:
        """Hang up, which ends the server and all below it."""
        self._connection.close()
        self._process.wait()


def described(status: int | None) -> str:
    """An exit status in words."""
    if status is None:
        return "it was killed"
    return f"signal {-status}" if status < 0 else f"exit status {status}"
