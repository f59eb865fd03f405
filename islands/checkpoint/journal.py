"""The journal: finished evaluations, kept by the caller as they arrive."""

import itertools
import threading
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typing_extensions import override

from islands.checkpoint import frames
from islands.checkpoint.contents import Contents, Parts
from islands.checkpoint.journal_file import JournalFile, read_file
from islands.evaluation.cost import COSTLY_SECONDS
from islands.evaluation.evaluations import NO_ISLAND, Evaluations
from islands.evaluation.known import Known
from islands.evaluation.sink import Quota, Sink

if TYPE_CHECKING:
    from islands.archipelago.state import Snapshot

# Cheap evaluations are dropped from the file once it has grown by this much, and has doubled.
_LEAST_TO_PRUNE = 2**20


class Journal(Sink):
    """Appends to a file in ``folder``, if there is one. Any thread may call it.

    ``description`` goes into the header. ``quota`` says what the user's table wants; without a
    folder, that is kept in memory. With ``keeps_recent``, so are the evaluations since the last
    snapshot, from which a lost coordinator is recovered.
    """

    is_keeping = True

    def __init__(
        self, description: dict[str, Any], folder: Path | None, quota: Quota, keeps_recent: bool
    ) -> None:
        self.quota = quota
        self.description = description
        self.started = 0  # evaluations, in all the calls that have worked on this run
        self.written = 0  # likewise, the rows that the file should hold
        self._file = folder and JournalFile(folder / frames.FILE, frames.header(description))
        self._in_memory = Parts()
        self._keeps_recent = keeps_recent
        self._recent = Known()
        self._lock = threading.RLock()
        self._held_back = 0
        self._pruned_size = 0

    def load(self, snapshot: "Snapshot", written: int = 0) -> None:
        """Read what earlier calls wrote, and hold the evaluations that came after ``snapshot``.

        The file had been given ``written`` rows by then.
        """
        reader = self._reader()
        contents = Contents([reader], keeps_repeats=True)
        self.started, self.written = reader.started, max(written, contents.written)
        self._count_losses(contents)
        for _, part in contents.ranked():
            self.quota.take(part)
            self._recent.add(part[snapshot.lacks(part)])

    def adopt(self, data: bytes) -> None:
        """Begin with the frames of an earlier journal. This is for one without a folder."""
        for entry in frames.Reader(data):
            self._in_memory.add(entry)
            self.quota.take(entry)

    def set_aside(self) -> None:
        """A run starts anew in the folder, so a journal that is there is another's. It is kept."""
        if self._file and (path := self._file.path).exists():
            names = (path.with_suffix(f".{n}.bin") for n in itertools.count(1))
            path.rename(next(name for name in names if not name.exists()))

    @override
    def append(self, done: Evaluations | None, started: int = 0) -> None:
        with self._lock:
            self.started += started
            if self._keeps_recent:
                self._recent.add(done)
            if self._file:
                self._file.append(frames.entries(done, started + self._held_back))
                self._held_back = 0
                self.written += len(done or ())
            elif done and self.quota.is_open:
                self._in_memory.add(done)
            self.quota.take(done)

    @override
    def count(self, started: int) -> None:
        with self._lock:
            self.started += started
            self._held_back += started

    @override
    def flush(self) -> None:
        """Also try again what could not be written, and notice a file that has been lost."""
        with self._lock:
            if self._held_back:
                self.append(None)
            if self._file:
                self._file.check()
                if self._file.was_cut:
                    self._file.was_cut = False
                    self.contents()

    def sync(self) -> None:
        """Have what was written outlive the machine, and show on others that share the folder."""
        if self._file:
            self._file.sync()

    def prune(self, stored: "Snapshot") -> bool:
        """Drop this call's cheap evaluations that a checkpoint covers. Say if that was done."""
        with self._lock:
            file = self._file
            grown = file.size - file.first_size if file else 0
            if not file or self.quota.limit or grown < max(_LEAST_TO_PRUNE, 2 * self._pruned_size):
                return False
            reader = frames.Reader(read_file(file.path, file.first_size))
            contents, kept = Contents([reader], keeps_repeats=True), []
            for _, part in contents.ranked():
                is_dear = (part["seconds"] >= COSTLY_SECONDS) | (part["island"] == NO_ISLAND)
                kept.append(part[is_dear | stored.lacks(part)])
            data = b"".join([frames.entries(None, reader.started), *map(frames.entries, kept)])
            is_done = file.replace_own_part(data)
            self._pruned_size = len(data) if is_done else grown
            self.written -= (contents.written - sum(map(len, kept))) * is_done
            return is_done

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
            self._recent.keep(snapshot.lacks)

    def data(self) -> bytes:
        """The frames of one that has no folder."""
        with self._lock:
            entries = map(frames.entries, self._in_memory.all())
            return b"".join([frames.header(self.description), *entries])

    def contents(self) -> Contents:
        """All that it holds. A warning counts what it should hold, and does not."""
        with self._lock:
            contents = Contents([self._reader(), self._in_memory.all()])
            self._count_losses(contents)
            return contents

    def close(self) -> None:
        """Write what is left."""
        self.flush()
        with self._lock:
            if self._file:
                self._file.close()

    def _reader(self) -> frames.Reader:
        return (
            frames.Reader(self._file.read(), self._file.path) if self._file else frames.Reader(b"")
        )

    def _count_losses(self, contents: Contents) -> None:
        if self._file and (lost := self.written - contents.written) > 0:
            warnings.warn(
                f"the journal {self._file.path} is damaged, and lacks {lost:,} of its "
                f"{self.written:,} evaluations. The search has lost nothing by that",
                stacklevel=2,
            )
            self.written = contents.written
