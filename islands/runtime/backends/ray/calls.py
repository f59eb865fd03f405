"""Calls to an actor, over a Unix socket within a node and through Ray between nodes.

A call through Ray costs 3 ms, as much as 50,000 cheap evaluations. The socket is guarded by a
random key that is itself sent through Ray. Either way, calls and answers are pickled bytes: Ray's
own serializer would hand over read-only arrays, for which Numba would compile every kernel again.
"""

import contextlib
import secrets
import sys
from multiprocessing import AuthenticationError, connection
from typing import Any

import ray

from islands.runtime.transport import rpc
from islands.runtime.transport.errors import ConnectionLostError


class RpcActor:
    """The actor's end. Calls go to the methods of ``target``."""

    def __init__(self) -> None:
        self.target: Any = None
        self._listeners: dict[str, connection.Listener] = {}

    def call(self, request: bytes) -> bytes:
        """Answer one call."""
        return rpc.answer(self.target, request)

    def open_socket(self) -> tuple[str, bytes]:
        """The address and the key of a new socket."""
        # The leading zero byte makes the name abstract: it leaves no file behind.
        address, key = f"\0islands-{secrets.token_hex(16)}", secrets.token_bytes(32)
        self._listeners[address] = connection.Listener(address, "AF_UNIX", authkey=key)
        return address, key

    def serve_socket(self, address: str) -> None:
        """Answer the first caller that has the key, until it hangs up."""
        caller = None
        with self._listeners.pop(address) as listener:
            while caller is None:
                with contextlib.suppress(AuthenticationError):
                    caller = listener.accept()
        rpc.serve(caller, self.call)


class _Link:
    def __init__(self, actor: Any, is_near: bool) -> None:
        self._actor = actor
        self._is_near = is_near and sys.platform == "linux"
        self._socket: connection.Connection | None = None

    def exchange(self, request: bytes) -> bytes:
        try:
            if self._is_near and self._socket is None:
                self._connect()
            if self._socket is None:
                return bytes(ray.get(self._actor.call.remote(request)))
        except (ray.exceptions.RayError, EOFError, OSError) as error:
            raise ConnectionLostError from error
        return rpc.exchange(self._socket, request)

    def hang_up(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def _connect(self) -> None:
        address, key = ray.get(self._actor.open_socket.remote())
        try:
            self._socket = connection.Client(address, "AF_UNIX")
        except OSError:  # the actor is in a container of its own
            self._is_near = False
            return
        self._actor.serve_socket.remote(address)
        connection.answer_challenge(self._socket, key)
        connection.deliver_challenge(self._socket, key)


def is_near(node: str) -> bool:
    """Whether that is the id of this process's node."""
    return bool(node == ray.get_runtime_context().get_node_id())


def client_of(actor: Any, node: str) -> rpc.RpcClient[Any]:
    """A client of an :class:`RpcActor` on the node with that id."""
    link = _Link(actor, is_near(node))
    return rpc.RpcClient(link.exchange, link.hang_up)
