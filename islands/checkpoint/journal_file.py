"""The journal's file, on a disk that may fill up, or lose it."""

import contextlib
import os
import warnings
from pathlib import Path

from islands._checks import SettingError

# What a full disk cannot take waits in memory, up to this much.
_MOST_UNWRITTEN = 256 * 2**20
_CHUNK_BYTES = 2**24


class JournalFile:
    """Appends frames to ``path``. Each opening of it begins with the frame ``header``."""

    def __init__(self, path: Path, header: bytes) -> None:
        self.path, self._header = path, header
        self._unwritten = bytearray(header)
        self._descriptor: int | None = None
        self._is_synced = True
        self._failure: OSError | None = None
        self._has_warned = False
        #: Its length when this first opened it, and now.
        self.first_size = self.size = 0
        #: Whether someone else has cut it short.
        self.was_cut = False

    def append(self, frames: bytes) -> None:
        """A write that comes up short is continued by the next, so its frame ends up whole."""
        self._unwritten += frames
        try:
            if self._descriptor is None:
                self._descriptor = self._open()
                self.first_size = self.size = os.fstat(self._descriptor).st_size
            while self._unwritten:
                written = os.write(self._descriptor, self._unwritten)
                del self._unwritten[:written]
                self.size += written
                self._is_synced = False
            self._failure = None
        except OSError as error:
            self._failure = error
            if len(self._unwritten) > _MOST_UNWRITTEN:
                self._unwritten = bytearray(self._header)

    def check(self) -> None:
        """Mend what can be mended, and warn once if something still cannot be written."""
        try:
            self._mend()
        except OSError as error:
            self._failure = error
        else:
            if self._failure:
                self.append(b"")
        if self._failure:
            self._warn(self._failure)

    def sync(self) -> None:
        """Have what was written outlive the machine. A network disk may only now say it is full."""
        if self._descriptor is not None and not self._is_synced:
            self._is_synced = True
            try:
                os.fsync(self._descriptor)
            except OSError as error:
                self._warn(error)

    def read(self) -> bytes:
        """All its frames, with those that wait in memory."""
        self.check()
        data = read_file(self.path)
        return data + self._unwritten if self._unwritten else data

    def replace_own_part(self, frames: bytes) -> bool:
        """Put ``frames`` in place of all that this has appended, and say if that could be done."""
        draft = self.path.with_name(f".{self.path.name}.part")
        try:
            with draft.open("wb") as file, self.path.open("rb") as old:
                file.writelines([old.read(self.first_size), self._header, frames])
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError:
            draft.unlink(missing_ok=True)
            return False
        first_size, self._unwritten = self.first_size, bytearray()
        self.close()
        self.append(b"")
        self.first_size = first_size
        return True

    def close(self) -> None:
        """Let go of the file."""
        self.sync()
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            try:
                os.close(descriptor)
            except OSError as error:
                self._warn(error)

    def _open(self) -> int:
        flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        return os.open(self.path, flags, 0o666)

    def _mend(self) -> None:
        """A file that was deleted can still be read through its descriptor."""
        if (old := self._descriptor) is None:
            return
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with self.path.open("wb") as file:
                    while chunk := os.pread(old, _CHUNK_BYTES, file.tell()):
                        file.write(chunk)
            except OSError:
                self.path.unlink(missing_ok=True)
                raise
            self._descriptor, self._is_synced = self._open(), False
            with contextlib.suppress(OSError):
                os.close(old)
            warnings.warn(f"the journal {self.path} was deleted, and is made anew", stacklevel=2)
        if (size := os.fstat(self._descriptor or old).st_size) < self.size:
            self.was_cut, self.first_size, self.size = True, min(size, self.first_size), size
            self.append(self._header)

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"cannot write the journal {self.path}: {error.strerror}; the run goes on, and "
                "will write what it can once there is room",
                stacklevel=2,
            )


def read_file(path: Path, start: int = 0) -> bytes:
    """The bytes of a journal from ``start`` on; none if there is no such file."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            file.seek(start)
            return file.read()
    except OSError as error:
        raise SettingError(f"cannot read the journal {path}: {error.strerror}") from None
