"""Looking after a run's checkpoint folder."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from islands._checks import SettingError
from islands.archipelago.books import Snapshot
from islands.archipelago.loop import Progress
from islands.archipelago.setup import Setup
from islands.problems.objective import Objective
from islands.runtime import identity
from islands.runtime.checkpoint import Checkpoint

# Checkpoints come at least this far apart, and take this share of the run at most.
INTERVAL_SECONDS = 1.0
_SHARE = 0.02


def resumed(
    stored: Checkpoint | None,
    objective: Objective,
    setup: Setup,
    seed_is_drawn: bool,
    where: object,
) -> tuple[Checkpoint, Setup]:
    """The checkpoint to go on from, and the setup with the seed that it began with."""
    if stored is None:
        start = Snapshot.at_start(setup.n_islands, setup.dim)
        return Checkpoint(
            identity.describe(objective, setup),
            start,
            {"horizon": setup.horizon, "planned": setup.planned},
        ), setup
    seed = stored.identity["seed"] if seed_is_drawn else setup.seed
    setup = dataclasses.replace(setup, seed=seed)
    identity.require_same(stored.identity, identity.describe(objective, setup), where)
    return stored, setup


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Have the folder to ourselves. The lock ends with the process, however that ends."""
    from filelock import FileLock, Timeout  # slow to import

    lock = FileLock(folder / "checkpoint.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise SettingError(f"another run is using the checkpoint folder {folder}") from None
    try:
        yield
    finally:
        lock.release()


class Keeper:
    """Asks for snapshots on a time budget, and writes them."""

    def __init__(self, folder: Path, checkpoint: Checkpoint) -> None:
        self._folder, self._checkpoint = folder, checkpoint
        self._due_at = perf_counter() + INTERVAL_SECONDS
        self._asked_at: float | None = None
        self._losses = 0  # as of the asking
        self.seconds = 0.0  # spent on checkpoints, in all

    def write_now(self) -> None:
        """Store the checkpoint as it is, so that its seed and notes outlive an early end."""
        try:
            self._checkpoint.write(self._folder)
        except OSError as error:
            raise SettingError(
                f"checkpoint: cannot write in {self._folder}: {error.strerror}"
            ) from None

    def wants_snapshot(self) -> bool:
        """Whether it is time to ask for one. It is asked for once."""
        if self._asked_at is not None or perf_counter() < self._due_at:
            return False
        self._asked_at = perf_counter()
        return True

    def keep(self, progress: Progress) -> None:
        """Write the snapshot that was asked for, or the last."""
        if self._asked_at is None:
            self._losses = progress.incidents.losses
        if progress.snapshot is None or (self._asked_at is None and not progress.stop):
            return
        had_to_recover = progress.incidents.losses > self._losses  # no cost of the checkpoint's
        began = perf_counter() if had_to_recover or self._asked_at is None else self._asked_at
        self._checkpoint.snapshot, self._losses = progress.snapshot, progress.incidents.losses
        try:
            self._checkpoint.write(self._folder)
        except OSError as error:  # the run is worth more than its checkpoint
            warnings.warn(f"cannot write the checkpoint in {self._folder}: {error}", stacklevel=2)
        cost = perf_counter() - began
        self.seconds += cost
        self._due_at, self._asked_at = perf_counter() + max(INTERVAL_SECONDS, cost / _SHARE), None
