"""Running a command so that nothing that it starts outlives it, or us."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil

STDOUT, STDERR = "stdout.txt", "stderr.txt"

# It hears of each process group that starts and ends, and kills what is left when we are gone.
_GUARD = """
import os, signal, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""
_lock = threading.Lock()


def run(words: list[str], folder: Path, timeout: float | None) -> int | None:
    """Its exit status, or None after ``timeout``. What it prints goes to files in ``folder``."""
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as errors:
        process = subprocess.Popen(
            words,
            cwd=folder,
            env={**os.environ, "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            start_new_session=True,
        )
    try:
        _tell_guard(process.pid)
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        _end_family(process)
        _tell_guard(process.pid)


def _end_family(process: "subprocess.Popen[bytes]") -> None:
    """A child may have left the group, as those of MPI's launchers do."""
    children: list[psutil.Process] = []
    with contextlib.suppress(psutil.Error):
        children = psutil.Process(process.pid).children(True) if process.poll() is None else []
    with contextlib.suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    process.wait()


@functools.cache
def _guard(owner: int) -> int:
    """The pipe to the guard of the process ``owner``, since a forked worker needs its own."""
    theirs, ours = os.pipe()
    os.posix_spawn(
        sys.executable,
        [sys.executable, "-I", "-S", "-c", _GUARD],
        os.environ,
        file_actions=[
            (os.POSIX_SPAWN_DUP2, theirs, 0),
            *((os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)),
        ],
        setpgroup=0,
    )
    os.close(theirs)
    return ours


def _tell_guard(group: int) -> None:
    with _lock, contextlib.suppress(OSError):  # without its guard, a program still runs
        os.write(_guard(os.getpid()), b"%d\n" % group)
