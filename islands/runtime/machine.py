"""What this process may use of its machine."""

import math
import os
from pathlib import Path

import psutil

from islands._checks import SettingError
from islands.archipelago.setup import Setup
from islands.methods.base import migrant_width
from islands.problems.box import Box

# The resident size of an idle island actor, most of it Numba's.
ACTOR_BYTES = 200 * 2**20

_CGROUP = Path("/sys/fs/cgroup")
_ISLAND_OVERHEAD = 500  # its Python objects
_SURELY_FREE = 16 * 2**20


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


def memory_needed(setup: Setup, box: Box) -> tuple[int, int]:
    """The bytes of all islands' state, and of what a run holds beside copies of that."""
    state = points = 0
    for first, kind in enumerate(setup.kinds):
        islands = len(range(first, setup.n_islands, len(setup.kinds)))
        state += islands * (kind.method.island_bytes(kind.size, box) + _ISLAND_OVERHEAD)
        points += islands * kind.size * (box.dim * box.dtype.itemsize + 8)
    # Migrants exist leaving, merged and arriving.
    return state, points + 3 * setup.n_islands * 2 * migrant_width(box.dim) * 8


def require_memory(needed: int, setup: Setup, free: int | None = None, actors: int = 0) -> None:
    """Refuse a run that needs more than ``free`` bytes, by default this machine's."""
    needed += actors * ACTOR_BYTES
    if free is None and needed < _SURELY_FREE:
        return
    free = free_memory() if free is None else free
    if needed > free:
        size = max(kind.size for kind in setup.kinds)
        raise SettingError(
            f"{setup.n_islands:,} islands of {size:,} in {setup.dim:,} dimensions"
            + (f" on {actors:,} actors" if actors else "")
            + f" need {needed / 2**30:,.1f} GiB of memory, but {free / 2**30:,.1f} GiB is free; "
            + f"lower n_islands (K){', workers' if actors else ''} or island_size (nu)"
        )


def _numbers(name: str) -> list[int]:
    """The numbers in a cgroup file; none if it is missing or says that there is no limit."""
    try:
        numbers = [int(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
