"""How an island is laid over a thread block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from islands._checks import SettingError, choice, settle, whole
from islands.kernels.cuda.gpu import DeviceLimits

# The block's scratch for finding a best particle: an int for each thread of a warp.
SLOT_BYTES = 32 * 4


@dataclass(frozen=True, kw_only=True)
class Cuda:
    """Run on a GPU. No setting here changes the result.

    Attributes:
        mapping: ``"v1"`` (a thread for each particle), ``"v2"`` (one for each particle and
            coordinate) or ``"auto"``.
        memory: Where an island lies during a season: ``"shared"``, ``"global"`` or ``"auto"``.
        threads: The size of a block. By default it follows from the mapping.
    """

    mapping: str = "auto"
    memory: str = "auto"
    threads: int | None = None

    def __post_init__(self) -> None:
        choice("mapping", self.mapping, ("auto", "v1", "v2"))
        choice("memory", self.memory, ("auto", "shared", "global"))
        if self.threads is not None:
            settle(self, threads=whole("threads", self.threads, 1, 1024))


class Launch(NamedTuple):
    """A kernel variant, and the block to run it on."""

    mapping: int
    in_shared: bool
    threads: int
    shared_bytes: int


def shared_bytes(size: int, dim: int, dtype: np.dtype) -> int:
    """An island in shared memory: x, v and p, two float64 values and an int for each particle."""
    return SLOT_BYTES + size * (3 * dim * dtype.itemsize + 2 * 8 + 4)


def choose(
    asked: Cuda,
    limits: DeviceLimits,
    shape: tuple[int, int, int],
    dtype: np.dtype,
    most_threads: Callable[[int, bool], int],
) -> Launch:
    """The launch for ``shape``, which is (islands, size, dim).

    ``most_threads(mapping, in_shared)`` is the largest block that a variant's registers allow.
    """
    islands, size, dim = shape
    needed = shared_bytes(size, dim, dtype)
    if asked.memory == "shared" and needed > limits.shared_bytes:
        raise SettingError(
            f"an island of {size:,} in {dim:,} dimensions needs {needed:,} bytes of shared "
            f"memory, but a block has {limits.shared_bytes:,}; use memory='auto'"
        )
    in_shared = asked.memory != "global" and needed <= limits.shared_bytes

    def in_warps(threads: int) -> int:
        return threads + -threads % limits.warp

    # V2 draws each random block four times over, so it pays only while V1 leaves threads idle.
    idle = islands * in_warps(size) * 4 <= limits.resident_threads
    mapping = {"v1": 1, "v2": 2}.get(asked.mapping, 2 if idle and dim > 1 else 1)
    most = most_threads(mapping, in_shared)
    if asked.mapping == "auto" and mapping == 2 and 2 * size > most:
        mapping, most = 1, most_threads(1, in_shared)  # the particles alone fill a block
    if asked.threads is not None and asked.threads > most:
        raise SettingError(f"threads must be at most {most} for this kernel, got {asked.threads}")
    threads = asked.threads or min(most, in_warps(size if mapping == 1 else size * dim))
    return Launch(mapping, in_shared, threads, needed if in_shared else SLOT_BYTES)
