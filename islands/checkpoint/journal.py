"""The journal: finished evaluations, kept by the caller as they arrive."""

import contextlib
import itertools
import os
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typing_extensions import override

from islands._checks import SettingError
from islands.checkpoint import frames
from islands.checkpoint.contents import Contents, Parts
from islands.evaluation.evaluations import Evaluations
from islands.evaluation.known import Known, is_uncounted
from islands.evaluation.sink import Sink

if TYPE_CHECKING:
    from islands.archipelago.state import Snapshot

# What a full disk cannot take waits in memory, up to this much.
_MOST_UNWRITTEN = 256 * 2**20


class Journal(Sink):
    """Appends to a file in ``folder``, if there is one. Any thread may call it.

    ``description`` goes into the header. ``quota`` is how many evaluations the user's table wants;
    without a folder, those are kept in memory. With ``keeps_recent``, so are those since the last
    snapshot, from which a lost coordinator is recovered.
    """

    is_keeping = True

    def __init__(
        self, description: dict[str, Any], folder: Path | None, quota: float, keeps_recent: bool
    ) -> None:
        self.quota = quota
        self.started = 0  # evaluations, in all the calls that have worked on this run
        self.description = description
        self._path = folder and folder / frames.FILE
        self._keeps_recent = keeps_recent
        self._recent = Known()
        self._lock = threading.RLock()
        self._unwritten = bytearray(frames.header(description))
        self._in_memory = Parts()
        self._held_back = 0
        self._descriptor: int | None = None
        self._is_synced = True
        self._failure: OSError | None = None
        self._has_warned = False

    def load(self, snapshot: "Snapshot") -> None:
        """Read what earlier calls wrote, and hold the evaluations that came after ``snapshot``."""
        reader, counts = self._reader(), snapshot.counts()
        contents = Contents([reader])
        self.started = reader.started
        self.quota -= len(contents)
        for _, part in contents.ranked():
            self._recent.add(part[is_uncounted(part, counts)])

    def adopt(self, data: bytes) -> None:
        """Begin with the frames of an earlier journal. This is for one without a folder."""
        for entry in frames.Reader(data):
            self._in_memory.add(entry)
        self.quota -= len(self.contents())

    def set_aside(self) -> None:
        """A run starts anew in the folder, so a journal that is there is another's. It is kept."""
        if self._path and self._path.exists():
            names = (self._path.with_suffix(f".{n}.bin") for n in itertools.count(1))
            self._path.rename(next(name for name in names if not name.exists()))

    @override
    def append(self, done: Evaluations | None, started: int = 0) -> None:
        with self._lock:
            self.started += started
            if self._keeps_recent:
                self._recent.add(done)
            if self._path:
                self._unwritten += frames.entries(done, started + self._held_back)
                self._held_back = 0
                self._write()
            elif done and self.quota > 0:
                self._in_memory.add(done)
            self.quota -= len(done or ())

    @override
    def count(self, started: int) -> None:
        with self._lock:
            self.started += started
            self._held_back += started

    def flush(self) -> None:
        """Also try again what could not be written, and warn once if that is still so."""
        with self._lock:
            if self._held_back:
                self.append(None)
            elif self._failure:
                self._write()
        if self._failure and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"cannot write the journal {self._path}: {self._failure.strerror}; the run goes "
                "on, and will write it once there is room",
                stacklevel=2,
            )

    def sync(self) -> None:
        """Have what was written outlive the machine, and show on others that share the folder."""
        if self._descriptor is not None and not self._is_synced:
            self._is_synced = True
            with contextlib.suppress(OSError):
                os.fsync(self._descriptor)

    def recent(self) -> Evaluations | None:
        """The evaluations that came after the snapshot."""
        with self._lock:
            return self._recent.all()

    def replace_recent(self, done: Evaluations | None) -> None:
        """Only these are still to be told to the islands."""
        with self._lock:
            self._recent = Known(done)

    def forget_before(self, snapshot: "Snapshot") -> None:
        """There is a new snapshot."""
        with self._lock:
            self._recent.keep_from(snapshot.counts())

    def data(self) -> bytes:
        """The frames of one that has no folder."""
        with self._lock:
            return b"".join([self._unwritten, *map(frames.entries, self._in_memory.all())])

    def contents(self) -> Contents:
        """All that it holds."""
        with self._lock:
            return Contents([self._reader(), self._in_memory.all()])

    def _reader(self) -> frames.Reader:
        data = read_file(self._path) if self._path else b""
        return frames.Reader(data + self._unwritten if self._unwritten else data, self._path)

    def close(self) -> None:
        """Write what is left."""
        self.flush()
        self.sync()
        with self._lock:
            descriptor, self._descriptor = self._descriptor, None
            if descriptor is not None:
                with contextlib.suppress(OSError):
                    os.close(descriptor)

    def _write(self) -> None:
        """A write that comes up short is continued by the next, so its frame ends up whole."""
        assert self._path is not None
        try:
            if self._descriptor is None:
                flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
                self._descriptor = os.open(self._path, flags, 0o666)
            while self._unwritten:
                del self._unwritten[: os.write(self._descriptor, self._unwritten)]
                self._is_synced = False
            self._failure = None
        except OSError as error:
            self._failure = error
            if len(self._unwritten) > _MOST_UNWRITTEN:
                self._unwritten = bytearray(frames.header(self.description))


def read_file(path: Path) -> bytes:
    """The bytes of a journal; none if there is no such file."""
    try:
        return path.read_bytes() if path.is_file() else b""
    except OSError as error:
        raise SettingError(f"cannot read the journal {path}: {error.strerror}") from None
