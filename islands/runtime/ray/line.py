"""A line to an island actor, from the coordinator or from an actor that it helps.

A round of Ray calls costs 3 ms, as much as 50,000 cheap evaluations. So within a node,
calls go over a Unix socket, guarded by a random key that is itself sent through Ray.
"""

import contextlib
import pickle
import secrets
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing import AuthenticationError, connection
from typing import Any

import ray

from islands.runtime.answers import opened
from islands.runtime.sharing import WorkerLostError


class Exchange:
    """The actor's end."""

    def __init__(self) -> None:
        # The leading zero byte makes the name abstract: it leaves no file behind.
        self.address, self.key = f"\0islands-{secrets.token_hex(16)}", secrets.token_bytes(32)
        self._listener = connection.Listener(self.address, "AF_UNIX", authkey=self.key)

    def serve(self, answer: Callable[[bytes], bytes]) -> None:
        """Answer the first caller that has the key, until it hangs up."""
        with self._listener, contextlib.suppress(EOFError, ConnectionError):
            caller = None
            while caller is None:
                with contextlib.suppress(AuthenticationError):
                    caller = self._listener.accept()
            with caller:
                while True:
                    caller.send_bytes(answer(caller.recv_bytes()))


class Line:
    """The caller's end. Calls are made one after another, on a thread of the line's own."""

    def __init__(self, address: tuple[Any, str]) -> None:
        self._actor, node = address
        self._is_near = sys.platform == "linux" and node == ray.get_runtime_context().get_node_id()
        self._socket: connection.Connection | None = None
        self._thread = ThreadPoolExecutor(1)

    def submit(self, method: str, *args: Any) -> Future[Any]:
        """Call a method of the actor's workshop."""
        return self._thread.submit(
            self._call, pickle.dumps((method, args), pickle.HIGHEST_PROTOCOL)
        )

    def hang_up(self) -> None:
        """Free the actor for other callers, once the calls made so far are answered."""
        self._thread.submit(self._disconnect)

    def _disconnect(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None

    def _connect(self) -> None:
        address, key = ray.get(self._actor.open_exchange.remote())
        try:
            self._socket = connection.Client(address, "AF_UNIX")
        except OSError:  # the actor is in a container of its own
            self._is_near = False
            return
        self._actor.serve_exchange.remote(address)
        connection.answer_challenge(self._socket, key)
        connection.deliver_challenge(self._socket, key)

    def _call(self, request: bytes) -> Any:
        try:
            if self._is_near and self._socket is None:
                self._connect()
            if self._socket is None:
                answer = ray.get(self._actor.call.remote(request))
            else:
                self._socket.send_bytes(request)
                answer = self._socket.recv_bytes()
        except (ray.exceptions.RayError, EOFError, OSError) as error:
            self._disconnect()
            raise WorkerLostError(cause_of(error)) from None
        return opened(answer)


def cause_of(error: BaseException) -> str:
    """A few words on why a call to an actor failed."""
    text = str(error).lower()
    if isinstance(error, ray.exceptions.OutOfMemoryError) or "low on memory" in text:
        return "its node ran out of memory"
    return (
        "its node went away"
        if "node has died" in text or "node was" in text
        else "its process ended"
    )
