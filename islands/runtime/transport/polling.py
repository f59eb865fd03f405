"""Calls to many local processes from one thread, which also reads the answers.

A thread for each process, as ``RpcClient`` has, would double the caller's cost for a call.
"""

import selectors
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing.connection import Connection
from typing import Any, Concatenate, Generic

from islands.runtime.transport import rpc
from islands.runtime.transport.errors import ConnectionLostError, unpickled
from islands.runtime.transport.rpc import Arguments, Result, Target


class Poller:
    """Completes the futures of its clients, whenever :meth:`poll` is called."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()

    def poll(self, seconds: float | None) -> None:
        """Read the answers that have come, waiting so long for the first."""
        for key, _ in self.selector.select(seconds):
            key.data.read()


class PolledClient(Generic[Target]):
    """The caller's end of ``rpc.serve``.

    A request is sent once the last is answered, so that the two ends never both wait to write.
    """

    def __init__(self, connection: Connection, poller: Poller) -> None:
        self._connection = connection
        self._selector = poller.selector
        self._calls: deque[tuple[Future[Any], bytes]] = deque()  # the first has been sent
        self._selector.register(connection, selectors.EVENT_READ, self)

    @property
    def is_idle(self) -> bool:
        """Whether every call is answered."""
        return not self._calls

    def submit(
        self,
        method: Callable[Concatenate[Target, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Call a method of the object there."""
        future: Future[Result] = Future()
        self._calls.append((future, rpc.request(method, *args, **kwargs)))
        if len(self._calls) == 1:
            self._send()
        return future

    def read(self) -> None:
        """Take the answer that has come."""
        try:
            answer = self._connection.recv_bytes()
        except (EOFError, OSError):
            self.close()
            return
        future, _ = self._calls.popleft()
        if self._calls:
            self._send()
        try:
            future.set_result(unpickled(answer))
        except Exception as error:
            future.set_exception(error)

    def close(self) -> None:
        """Hang up. Calls that are not answered fail."""
        if not self._connection.closed:
            self._selector.unregister(self._connection)
            self._connection.close()
        while self._calls:
            self._calls.popleft()[0].set_exception(ConnectionLostError())

    def _send(self) -> None:
        try:
            self._connection.send_bytes(self._calls[0][1])
        except OSError:
            self.close()
