"""Sharing of services that are slow to start: Ray, its actors and the MLflow writer."""

import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

Service = TypeVar("Service")


class _Open(threading.local):
    stack: contextlib.ExitStack | None = None
    services: dict[Hashable, Any]


_open = _Open()


@contextlib.contextmanager
def session() -> Iterator[None]:
    """Keep Ray, its actors and the MLflow writer alive across the calls made inside.

    Without it, each call of :func:`minimize` starts what it needs and stops it again, which takes
    seconds. Nothing starts until a call needs it. A session belongs to the thread that opened it.

    >>> with islands.session():
    ...     results = [islands.minimize(problem, executor="ray", seed=s) for s in range(10)]
    """
    if _open.stack is not None:
        yield
        return
    try:
        with contextlib.ExitStack() as _open.stack:
            _open.services = {}
            yield
    finally:
        _open.stack, _open.services = None, {}


def shared(
    key: Hashable, start: Callable[[], contextlib.AbstractContextManager[Service]]
) -> Service:
    """The open session's service called ``key``, started on first use."""
    if _open.stack is None:
        raise RuntimeError("a shared service needs an open session")
    if key not in _open.services:
        _open.services[key] = _open.stack.enter_context(start())
    service: Service = _open.services[key]
    return service


def running(key: Hashable) -> Any:
    """The open session's service called ``key``; None if it has not been started."""
    return _open.services.get(key) if _open.stack else None
