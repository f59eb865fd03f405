"""What this process may use of its machine."""

import contextlib
import math
import os
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")
# OpenBLAS and MKL fall back on the first.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS")


def usable_cpus() -> int:
    """The CPUs left by the process's affinity and its container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us") + _numbers(
        "cpu/cpu.cfs_period_us"
    )
    return min(cpus, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cpus


def free_memory() -> int:
    """The bytes available, within the container's limit."""
    limit = _numbers("memory.max") or _numbers("memory/memory.limit_in_bytes")
    return min([int(psutil.virtual_memory().available), *limit])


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

    Else a worker that gets its order stops the coordinator before it has sent the next worker's.
    The thread's share of the CPUs stays the same.
    """
    with contextlib.suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _numbers(name: str) -> list[int]:
    """The numbers in a cgroup file; none if it is missing or says that there is no limit."""
    try:
        numbers = [int(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
