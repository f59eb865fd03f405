"""The coordinator's line to an island actor.

A round of Ray calls costs 3 ms, as much as 50,000 cheap evaluations. So on the coordinator's own
node, calls go over a Unix socket, guarded by a random key that is itself sent through Ray.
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

from islands.runtime.ray.shipping import opened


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
    """The coordinator's end. Calls are made one after another, on a thread of the line's own."""

    def __init__(self, actor: Any, node: str) -> None:
        self._actor = actor
        self._socket: connection.Connection | None = None
        self._thread = ThreadPoolExecutor(1)
        if sys.platform == "linux" and node == ray.get_runtime_context().get_node_id():
            self._thread.submit(self._connect).result()

    def submit(self, method: str, *args: Any) -> Future[Any]:
        """Call a method of the actor's host."""
        request = pickle.dumps((method, args), pickle.HIGHEST_PROTOCOL)
        return self._thread.submit(self._call, request)

    def close(self) -> None:
        """Hang up, which frees the actor for Ray's calls."""
        if self._socket is not None:
            self._thread.submit(self._socket.close)
        self._thread.shutdown(wait=False)

    def _connect(self) -> None:
        address, key = ray.get(self._actor.open_exchange.remote())
        try:
            socket = connection.Client(address, "AF_UNIX")
        except OSError:  # the actor is in a container of its own
            return
        self._actor.serve_exchange.remote()
        connection.answer_challenge(socket, key)
        connection.deliver_challenge(socket, key)
        self._socket = socket

    def _call(self, request: bytes) -> Any:
        if self._socket is None:
            return opened(ray.get(self._actor.call.remote(request)))
        self._socket.send_bytes(request)
        return opened(self._socket.recv_bytes())
