"""How an island is laid over a thread block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from islands._checks import SettingError, choice, settle, whole
from islands.kernels.cuda.occupancy import WARP, DeviceLimits, Needs, resident_blocks, round_up

_MOST_THREADS = 1024
# PsoV2 draws each random block four times over. On an H100 it is the faster only with more threads
# for each particle than this.
_BREAK_EVEN = 4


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
            settle(self, threads=whole("threads", self.threads, 1, _MOST_THREADS))


class Launch(NamedTuple):
    """A kernel variant, and the block to run it on."""

    mapping: int
    in_shared: bool
    threads: int
    shared_bytes: int
    at_once: int  # the islands that the card holds together

    @property
    def resident_warps(self) -> int:
        """On the whole card."""
        return self.at_once * round_up(self.threads, WARP) // WARP


def slot_bytes(size: int) -> int:
    """A block's scratch for finding the best particle: an int for each thread that can have one."""
    return round_up(4 * min(size, _MOST_THREADS), 8)


def shared_bytes(size: int, dim: int, dtype: np.dtype) -> int:
    """An island in shared memory: x, v and p, two float64 values and an int for each particle."""
    return slot_bytes(size) + size * (3 * dim * dtype.itemsize + 2 * 8 + 4)


@dataclass(frozen=True)
class Chooser:
    """Finds the launch for a cohort.

    ``needs(mapping, in_shared)`` compiles a variant, so it is called only for those in question.
    """

    asked: Cuda
    limits: DeviceLimits
    islands: int
    size: int
    dim: int
    dtype: np.dtype
    needs: Callable[[int, bool], Needs]

    def choose(self) -> Launch:
        """Shared memory is faster, and is used unless it costs half of the resident warps."""
        needed, available = self._bytes(True), self.limits.block_shared_bytes
        if self.asked.memory != "global" and needed <= available:  # the objective may take some too
            available -= self.needs(self._first_mapping, True).static_shared_bytes
        if self.asked.memory == "shared" and needed > available:
            raise SettingError(
                f"an island of {self.size:,} in {self.dim:,} dimensions needs {needed:,} bytes of "
                f"shared memory, but a block has {available:,}; use memory='auto'"
            )
        if self.asked.memory == "global" or needed > available:
            return self._mapped(False)
        shared = self._mapped(True)
        if self.asked.memory == "shared" or shared.at_once == self.islands:
            return shared
        other = self._mapped(False)
        return shared if 2 * shared.resident_warps > other.resident_warps else other

    @property
    def _first_mapping(self) -> int:
        """PsoV2 is in question only if each particle can have enough threads."""
        card = self.limits.multiprocessors * self.limits.threads
        block = self.asked.threads or min(_MOST_THREADS, card // self.islands)
        has_room = min(block, self.size * self.dim) > _BREAK_EVEN * self.size
        return {"v1": 1, "v2": 2}.get(self.asked.mapping, 2 if has_room else 1)

    def _mapped(self, in_shared: bool) -> Launch:
        """PsoV2 with the largest block that leaves every island resident; failing that, PsoV1."""
        if self._first_mapping == 1:
            return self._launch(1, in_shared, self._block(1, in_shared))
        largest, too_few = self._block(2, in_shared), _BREAK_EVEN * self.size
        for threads in [largest] if self.asked.threads else range(largest, too_few, -WARP):
            launch = self._launch(2, in_shared, threads)
            if launch.at_once == self.islands:
                return launch
        if self.asked.mapping == "v2":
            return self._launch(2, in_shared, largest)
        return self._launch(1, in_shared, self._block(1, in_shared))

    def _block(self, mapping: int, in_shared: bool) -> int:
        """The threads that were asked for, or else all that the mapping can use."""
        most, asked = self.needs(mapping, in_shared).most_threads, self.asked.threads
        if asked is not None and asked > most:
            raise SettingError(f"threads must be at most {most} for this kernel, got {asked}")
        return asked or min(most, round_up(self.size * (self.dim if mapping == 2 else 1), WARP))

    def _bytes(self, in_shared: bool) -> int:
        return shared_bytes(self.size, self.dim, self.dtype) if in_shared else slot_bytes(self.size)

    def _launch(self, mapping: int, in_shared: bool, threads: int) -> Launch:
        taken = self._bytes(in_shared)
        blocks = resident_blocks(self.limits, self.needs(mapping, in_shared), threads, taken)
        at_once = min(self.islands, max(1, blocks) * self.limits.multiprocessors)
        return Launch(mapping, in_shared, threads, taken, at_once)
