"""Linear algebra on one thread, since BLAS rounds differently on another number of them."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()  # the limit is the whole process's, so searches on threads take turns


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  its BLAS must be loaded before it can be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS within the context."""
    with _lock, _controller().limit(limits=1, user_api="blas"):
        yield
