"""What this process may use of its machine."""

import contextlib
import functools
import math
import os
from pathlib import Path

import psutil

_CGROUP, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# OpenBLAS and MKL fall back on the first.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS")


def usable_cpus() -> int:
    """The CPUs left by the process's affinity and its container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [_numbers(group / "cpu.max") for group in _groups("")]
    files = "cpu.cfs_quota_us", "cpu.cfs_period_us"
    quotas += [_numbers(group / files[0]) + _numbers(group / files[1]) for group in _groups("cpu")]
    return min([cpus, *(math.ceil(each[0] / each[1]) for each in quotas if len(each) == 2)])


def free_memory() -> int:
    """The bytes available, within the limits of a container, of SLURM or of systemd."""
    files = [group / "memory.max" for group in _groups("")]
    files += [group / "memory.limit_in_bytes" for group in _groups("memory")]
    return min([int(psutil.virtual_memory().available), *(n for f in files for n in _numbers(f))])


def thread_limits(threads: int) -> dict[str, str]:
    """The environment that keeps a new process's numerical libraries to so many threads."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def set_threads(threads: int) -> None:
    """Give the numerical libraries of this process and its children so many threads."""
    import threadpoolctl

    overriding = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    os.environ.update(thread_limits(threads), **overriding)
    threadpoolctl.threadpool_limits(threads)


def wake_without_preempting() -> None:
    """Have Linux let this thread wait for a core when it is woken, and not take its waker's.

    Else a worker that gets its order, or the thread that sends it, stops the coordinator before it
    has given the next worker's. The thread's share of the CPUs stays the same.
    """
    with contextlib.suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


@functools.cache
def _groups(controller: str) -> list[Path]:
    """The folders of this process's cgroup and of those above it. Version 2 has no controller."""
    own = Path()
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = Path(path.lstrip("/")) if controller in controllers.split(",") else own
    folders = (_CGROUP / controller / each for each in (own, *own.parents))
    return [folder for folder in folders if folder.is_dir()]


def _numbers(file: Path) -> list[int]:
    """The numbers in a cgroup file; none if it is missing or says that there is no limit."""
    try:
        numbers = [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
