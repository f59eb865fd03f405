"""Memory that the processes of one Linux machine share. It has no file, so none is left behind."""

import mmap
import os
import secrets
import weakref
from typing import NamedTuple

IS_AVAILABLE = hasattr(os, "memfd_create")


class Address(NamedTuple):
    """Where another process finds a :class:`SharedMemory`."""

    path: str
    name: str

    def open(self) -> mmap.mmap:
        """Raise an ``OSError`` if this process cannot reach it, as from another container."""
        if self.name not in os.readlink(self.path):
            raise FileNotFoundError(self.name)
        with open(self.path, "r+b", buffering=0) as file:
            return mmap.mmap(file.fileno(), 0)


class SharedMemory:
    """It starts as zeros, and is freed once its owner and all who opened it have let go."""

    def __init__(self, size: int) -> None:
        name = f"islands-{secrets.token_hex(8)}"
        descriptor = os.memfd_create(name)
        weakref.finalize(self, os.close, descriptor)
        os.ftruncate(descriptor, size)
        self.buffer = mmap.mmap(descriptor, size)
        self.address = Address(f"/proc/{os.getpid()}/fd/{descriptor}", name)
