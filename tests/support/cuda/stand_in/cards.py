"""The cards that the stand-in can show, with the limits of their compute capabilities."""

import itertools
import os
from typing import NamedTuple

REGISTERS = 65536  # of a multiprocessor, and the most for a block
DEFAULT_SHARED = 48 * 1024  # for a block that does not opt in to more


class Card(NamedTuple):
    major: int
    minor: int
    multiprocessors: int
    threads: int  # resident on a multiprocessor, as are `blocks`
    blocks: int
    shared: int  # bytes of a multiprocessor
    reserved: int  # bytes of those that the driver takes for each block
    shared_for_block: int
    gigabytes: int

    def attribute(self, number):
        """By the numbers of ``cudaDeviceAttr``. Any other is 0."""
        return {
            1: 1024,
            8: DEFAULT_SHARED,
            10: 32,
            12: REGISTERS,
            16: self.multiprocessors,
            39: self.threads,
            75: self.major,
            76: self.minor,
            81: self.shared,
            82: REGISTERS,
            97: self.shared_for_block,
            106: self.blocks,
            111: self.reserved,
        }.get(number, 0)


CARDS = {
    "GTX 1080": Card(6, 1, 20, 2048, 32, 96 * 1024, 0, 48 * 1024, 8),
    "T4": Card(7, 5, 40, 1024, 16, 64 * 1024, 0, 64 * 1024, 16),
    "A100": Card(8, 0, 108, 2048, 32, 164 * 1024, 1024, 163 * 1024, 40),
    "RTX 3090": Card(8, 6, 82, 1536, 16, 100 * 1024, 1024, 99 * 1024, 24),
    "H100": Card(9, 0, 132, 2048, 32, 228 * 1024, 1024, 227 * 1024, 80),
}


def visible():
    """The cards that ``CUDA_VISIBLE_DEVICES`` leaves, each with its place in the machine."""
    names = filter(None, os.environ.get("STAND_IN_CARDS", "").split(","))
    cards = {str(place): (place, CARDS[name.strip()]) for place, name in enumerate(names)}
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(cards)).split(",")
    return [cards[place] for place in itertools.takewhile(cards.__contains__, listed)]
