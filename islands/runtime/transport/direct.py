"""Calls that the caller's own thread sends and receives, while that cannot hold it up.

A short season is over before two helper threads have woken, sent its orders and passed on its
reports. Anything that might block goes through the client's thread as usual: a large request, an
answer that comes in parts, or a worker with no socket. Then all other calls do too, since the
caller can wait for sockets or for threads, but not for both.
"""

import os
import select
import struct
import threading
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing.connection import Connection
from typing import Any, Concatenate

from islands.runtime.transport import rpc
from islands.runtime.transport.errors import ConnectionLostError, unpickled
from islands.runtime.transport.rpc import Arguments, Result, RpcClient, Target

_SMALL_BYTES = 2**16  # an empty socket takes this much without blocking
_HEADER = struct.Struct("!i")  # how a Connection sends a message's length


class Switchboard:
    """The unanswered calls of a group of clients."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.direct: dict[int, tuple[DirectClient[Any], Future[Any]]] = {}  # by their sockets
        self.threaded: set[Future[Any]] = set()

    def read(self, seconds: float) -> bool:
        """Take the answers that have come, waiting so long for the first. Say if any was due."""
        if not (sockets := list(self.direct)):
            return False
        poller = select.poll()
        for each in sockets:
            poller.register(each, select.POLLIN)
        for ready, _ in poller.poll(1000 * seconds):
            with self.lock:
                if ready in self.direct:
                    self._take(ready)
        return True

    def hand_over(self) -> None:
        """Leave all answers to the clients' threads."""
        with self.lock:
            while self.direct:
                socket, (client, future) = self.direct.popitem()
                client.finish(future, socket, b"")

    def watch(self, future: Future[Result]) -> Future[Result]:
        """Note a call that a thread will finish."""
        self.threaded.add(future)
        future.add_done_callback(self.threaded.discard)
        return future

    def _take(self, socket: int) -> None:
        client, future = self.direct.pop(socket)
        try:
            received = os.read(socket, _SMALL_BYTES)
        except OSError:
            received = b""
        if _missing(received):
            client.finish(future, socket, received)
            self.hand_over()
        else:
            _complete(future, socket, received)


class _DirectFuture(Future[Any]):
    def __init__(self, switchboard: Switchboard) -> None:
        super().__init__()
        self._switchboard = switchboard

    def done(self) -> bool:
        """An answer that is waiting to be read is not overdue."""
        self._switchboard.read(0.0)
        return super().done()


class DirectClient(RpcClient[Target]):
    """``socket`` gives the connection that ``exchange`` uses, if there is one."""

    def __init__(
        self,
        exchange: Callable[[bytes], bytes],
        hang_up: Callable[[], None],
        socket: Callable[[], Connection | None],
        switchboard: Switchboard,
    ) -> None:
        super().__init__(exchange, hang_up)
        self._socket = socket
        self._switchboard = switchboard

    def submit(
        self,
        method: Callable[Concatenate[Target, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """As in :class:`RpcClient`."""
        return self._through_thread(rpc.request(method, *args, **kwargs))

    def submit_directly(self, request: bytes) -> Future[Any]:
        """Make a call whose answer may come only through :meth:`Switchboard.read`."""
        board, socket = self._switchboard, self._socket()
        with board.lock:
            is_free = socket and not (socket.closed or socket.fileno() in board.direct)
            if not (socket and is_free) or board.threaded or len(request) > _SMALL_BYTES:
                return self._through_thread(request)
            future = _DirectFuture(board)
            try:
                socket.send_bytes(request)
            except OSError:
                future.set_exception(ConnectionLostError())
            else:
                board.direct[socket.fileno()] = self, future
            return future

    def finish(self, future: Future[Any], socket: int, received: bytes) -> None:
        """Have the thread wait for the rest of an answer."""
        self._thread.submit(_complete, future, socket, received)
        self._switchboard.watch(future)

    def close(self) -> Future[None]:
        """As in :class:`RpcClient`."""
        with self._switchboard.lock:
            self._switchboard.hand_over()
            self._socket = lambda: None
            return super().close()

    def _through_thread(self, request: bytes) -> Future[Any]:
        with self._switchboard.lock:
            self._switchboard.hand_over()
            return self._switchboard.watch(self._thread.submit(self._call, request))


def _missing(received: bytes | bytearray) -> int:
    if len(received) < _HEADER.size:
        return _HEADER.size - len(received)
    return int(_HEADER.size + _HEADER.unpack_from(received)[0] - len(received))


def _complete(future: Future[Any], socket: int, start: bytes) -> None:
    received = bytearray(start)
    try:
        while (missing := _missing(received)) and (part := os.read(socket, missing)):
            received += part
    except OSError:
        missing = 1
    try:
        if missing:
            raise ConnectionLostError
        value = unpickled(bytes(received[_HEADER.size :]))
    except Exception as error:
        future.set_exception(error)
    else:
        future.set_result(value)
