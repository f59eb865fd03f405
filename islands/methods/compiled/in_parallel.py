"""Compiling several methods' steps on several cores. Numba compiles on one thread at a time.

Other processes leave their work in the disk cache. If one fails, the caller finds nothing there,
and compiles that step itself.
"""

import contextlib
import gc
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from islands.kernels.jit import awaits_caching
from islands.methods.base import Method
from islands.methods.compiled.method import Compiled, compiled_step

# With the caller's search path, so that it is the same copy of the package.
_PROGRAM = (
    "import gc, sys; gc.disable(); sys.path[:] = {path!r}; import {module} as m; m.serve({steps!r})"
)


def missing_step(method: Method, width: int) -> Callable[..., None] | None:
    """The step of such islands, if it is yet to be compiled and another process can import it."""
    if not isinstance(method, Compiled):
        return None
    step = type(method.wide_form() if width else method).step
    return step if step.__module__.startswith("islands.") and awaits_caching(step) else None


@contextlib.contextmanager
def shared_out(steps: list[Any], cpus: int) -> Iterator[Iterator[int]]:
    """Gives the indices of the steps that are the caller's to compile, the first among them.

    Each process takes the next step once it is free. On leaving, the others have finished.
    """
    queue, writing = os.pipe()
    os.write(writing, bytes(range(len(steps))))
    os.close(writing)
    names = [(step.__module__, step.__name__) for step in steps]
    program = _PROGRAM.format(path=list(map(str, sys.path)), module=__name__, steps=names)
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    others: list[subprocess.Popen[bytes]] = []
    try:
        first = os.read(queue, 1)
        is_python = sys.executable and not getattr(sys, "frozen", False)
        for _ in range(min(cpus, len(steps)) - 1 if is_python else 0):
            with contextlib.suppress(OSError):
                command = [sys.executable, "-c", program]
                others.append(subprocess.Popen(command, stdin=queue, **quiet))
        yield _taken(queue, first)
        gc.collect()  # the compiler's garbage, while there is nothing else to do
        for other in others:
            other.wait()
    finally:
        os.close(queue)
        for other in others:
            other.kill()
            other.wait()


def serve(steps: list[tuple[str, str]]) -> None:
    """Compile those of ``steps`` whose indices can be read from the standard input, and exit."""
    # Numba would import this to look for BLAS, which takes long, and which no kernel uses.
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
    for index in _taken(0, os.read(0, 1)):
        module, name = steps[index]
        compiled_step(getattr(importlib.import_module(module), name))
    os._exit(0)  # the caller is waiting, and freeing the compiler's objects takes a while


def _taken(queue: int, index: bytes) -> Iterator[int]:
    while index:
        yield index[0]
        index = os.read(queue, 1)
