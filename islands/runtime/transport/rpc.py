"""Calling the methods of an object on another thread or in another process.

A call names its method by the function itself, as in ``client.submit(WorkerState.clear)``, so that
a type checker and an editor can follow it.
"""

import contextlib
import functools
import pickle
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing.connection import Connection
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from islands.runtime.machine import wake_without_preempting
from islands.runtime.transport.errors import ConnectionLostError, pickled_outcome, unpickled

Target = TypeVar("Target")
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class CallThread:
    """Makes calls one after another. A call that never returns does not hold up Python's exit."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_work_through, args=(self._calls,), daemon=True).start()

    def submit(self, function: Callable[..., Result], *args: Any) -> Future[Result]:
        """Queue ``function(*args)``."""
        future: Future[Result] = Future()
        self._calls.put((future, function, args))
        return future

    def close(self) -> None:
        """End the thread, once the calls queued so far are made."""
        self._calls.put(None)


def _work_through(calls: queue.SimpleQueue[Any]) -> None:
    wake_without_preempting()
    while call := calls.get():
        future, function, args = call
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)
        del call, future, function, args  # they may hold large arrays


class RpcClient(Generic[Target]):
    """The caller's end. ``exchange`` sends a request and returns the answer."""

    def __init__(self, exchange: Callable[[bytes], bytes], hang_up: Callable[[], None]) -> None:
        self._exchange = exchange
        self._hang_up = hang_up
        self._thread = CallThread()

    @classmethod
    def over(cls, connection: Connection) -> "RpcClient[Any]":
        """The client of :func:`serve` at the other end of ``connection``."""
        return cls(functools.partial(exchange, connection), connection.close)

    def submit(
        self,
        method: Callable[Concatenate[Target, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Call a method of the object there. Calls are answered in order."""
        return self._thread.submit(self._call, request(method, *args, **kwargs))

    def close(self) -> Future[None]:
        """Hang up, once the calls made so far are answered."""
        done = self._thread.submit(self._hang_up)
        self._thread.close()
        return done

    def _call(self, request: bytes) -> Any:
        return unpickled(self._exchange(request))


def request(
    method: Callable[Concatenate[Any, Arguments], Any],
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> bytes:
    """A call of ``method`` on the object at the other end."""
    return pickle.dumps((method, args, kwargs), pickle.HIGHEST_PROTOCOL)


def exchange(connection: Connection, request: bytes) -> bytes:
    """Send a request, and wait for its answer."""
    try:
        connection.send_bytes(request)
        return connection.recv_bytes()
    except (EOFError, OSError):
        raise ConnectionLostError from None


def answer(target: Any, request: bytes) -> bytes:
    """Make the call in ``request`` on ``target``, and return its value or exception, pickled."""

    def call() -> Any:
        method, args, kwargs = pickle.loads(request)
        return method(target, *args, **kwargs)

    return pickled_outcome(call)


def serve(connection: Connection, respond: Callable[[bytes], bytes]) -> None:
    """The server's end: answer requests until the client hangs up."""
    with connection, contextlib.suppress(EOFError, ConnectionError):
        while True:
            connection.send_bytes(respond(connection.recv_bytes()))
