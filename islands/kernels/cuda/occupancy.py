"""How many blocks of a kernel a card can hold at once."""

from dataclasses import dataclass
from typing import NamedTuple

WARP = 32
# A multiprocessor has four register files, and a warp takes whole units from one of them.
_REGISTER_FILES, _REGISTER_UNIT = 4, 256


@dataclass(frozen=True)
class DeviceLimits:
    """What a card offers. From ``threads`` on, the numbers are those of one multiprocessor."""

    capability: tuple[int, int]
    multiprocessors: int
    block_shared_bytes: int  # the most for one block, when it opts in
    reserved_bytes: int  # of shared memory, which the driver takes for each block
    threads: int
    blocks: int
    registers: int
    shared_bytes: int


class Needs(NamedTuple):
    """What the compiler has made of a kernel."""

    registers: int  # for each thread
    static_shared_bytes: int
    most_threads: int  # in a block


def resident_blocks(limits: DeviceLimits, needs: Needs, threads: int, shared_bytes: int) -> int:
    """The blocks that fit on one multiprocessor, each with that much dynamic shared memory."""
    warps = round_up(threads, WARP) // WARP
    of_warp = round_up(max(1, needs.registers) * WARP, _REGISTER_UNIT)
    warps_by_registers = limits.registers // _REGISTER_FILES // of_warp * _REGISTER_FILES
    taken = shared_bytes + needs.static_shared_bytes + limits.reserved_bytes
    taken = round_up(max(1, taken), 128 if limits.capability >= (8, 0) else 256)
    return min(
        limits.blocks,
        limits.threads // WARP // warps,
        warps_by_registers // warps,
        limits.shared_bytes // taken,
    )


def round_up(number: int, unit: int) -> int:
    """The least multiple of ``unit`` that is at least ``number``."""
    return number + -number % unit
