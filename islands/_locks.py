"""A lock on a file, which ends with its process however that ends."""

import contextlib
import errno
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

_HELD = (errno.EWOULDBLOCK, errno.EACCES)


@contextlib.contextmanager
def locked(path: Path, seconds: float = 0.0) -> Iterator[None]:
    """Raise a ``TimeoutError`` if another process holds it for longer than ``seconds``.

    Where there are no locks, as on some network file systems, this warns and goes on. A marker
    file in their place would outlive a job that is killed, and block the one that resumes it.
    """
    with path.open("a") as file:
        deadline = time.monotonic() + seconds
        while True:
            try:
                import fcntl  # Windows has none

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (ImportError, OSError) as error:
                if getattr(error, "errno", None) not in _HELD:
                    text = f"cannot lock {path} ({error}); make sure that no other run uses it"
                    warnings.warn(text, stacklevel=3)
                    fcntl = None  # type: ignore[assignment]
                elif time.monotonic() < deadline:
                    time.sleep(0.05)
                    continue
                else:
                    raise TimeoutError(f"another process holds the lock {path}") from None
            break
        try:
            yield
        finally:
            if fcntl:  # a child that was forked meanwhile has the file open too
                fcntl.flock(file, fcntl.LOCK_UN)
