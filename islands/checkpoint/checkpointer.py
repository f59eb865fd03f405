"""Looking after a run's checkpoint folder."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from islands import _locks
from islands._checks import SettingError
from islands.archipelago.progress import Progress
from islands.checkpoint.format import Checkpoint
from islands.checkpoint.journal import Journal

# Checkpoints come at least this far apart, and take this share of the run at most.
INTERVAL_SECONDS = 1.0
_SHARE = 0.02

#: A checkpoint's note of how many rows the journal had been given.
JOURNALLED = "journalled"

_log = logging.getLogger("islands.checkpoint")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Have the folder to ourselves. The lock ends with the process, however that ends."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_locks.locked(folder / "checkpoint.lock"))
        except TimeoutError as error:
            raise SettingError(
                f"another run is using the checkpoint folder {folder}: {error}"
            ) from None
        yield


class Checkpointer:
    """Asks for snapshots, spaced by what they cost, and writes them."""

    def __init__(self, folder: Path, checkpoint: Checkpoint, journal: Journal) -> None:
        self._folder = folder
        self._checkpoint = checkpoint
        self._journal = journal
        self._due_at = perf_counter() + INTERVAL_SECONDS
        self._is_asked_for = False
        self._tried = self._stored_tried = checkpoint.snapshot.tried
        self._has_warned = False
        self.seconds = 0.0  # spent on checkpoints, in all

    def write_now(self) -> None:
        """Store the checkpoint as it is, so that its seed and notes outlive an early end."""
        try:
            self._write()
        except OSError as error:
            raise SettingError(
                f"checkpoint: cannot write in {self._folder}: {error.strerror}"
            ) from None

    def wants_snapshot(self) -> bool:
        """Whether it is time to ask for one. It is asked for once."""
        is_due = self._tried != self._stored_tried and perf_counter() >= self._due_at
        if self._is_asked_for or not is_due:
            return False
        self._is_asked_for = True
        return True

    def keep(self, progress: Progress) -> None:
        """Write the snapshot that was asked for, or the last."""
        self._tried = progress.tried
        self._journal.flush()
        if progress.snapshot is None or not (self._is_asked_for or progress.stop):
            return
        began = perf_counter()
        self._checkpoint.snapshot = progress.snapshot
        try:
            self._write()
            if self._journal.prune(progress.snapshot):
                self._write()
            text = "Wrote the checkpoint in %s, at %d evaluations."
            _log.info(text, self._folder, progress.tried)
        except OSError as error:  # the run is worth more than its checkpoint
            if not self._has_warned:
                text = f"cannot write the checkpoint in {self._folder}: {error.strerror}"
                warnings.warn(text, stacklevel=2)
            self._has_warned = True
        cost = progress.snapshot_seconds + perf_counter() - began
        self.seconds += cost
        self._due_at = perf_counter() + max(INTERVAL_SECONDS, cost / _SHARE)
        self._is_asked_for = False
        self._stored_tried = progress.tried

    def _write(self) -> None:
        self._checkpoint.notes[JOURNALLED] = self._journal.written
        self._journal.sync()
        self._folder.mkdir(parents=True, exist_ok=True)  # it may have been deleted
        self._checkpoint.write(self._folder)
