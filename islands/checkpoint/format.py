"""The checkpoint file: a NumPy ``.npz`` archive, read without pickle.

``meta`` is JSON with the format's version, the settings that identify the run, and every scalar.
Islands whose states have one type are stacked in an array ``states.N``. The archive's checksums
reveal damage.
"""

import dataclasses
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands.archipelago.history import History
from islands.archipelago.messages import Island
from islands.archipelago.state import LoopState, Snapshot
from islands.archipelago.stopping import Stopping
from islands.checkpoint import migrations

FORMAT = 2
FILE = "checkpoint.npz"


@dataclass
class Checkpoint:
    """A snapshot, and what it is of."""

    identity: dict[str, Any]
    snapshot: Snapshot
    notes: dict[str, Any] = field(default_factory=dict)  # whatever else should outlive a process

    def write(self, folder: Path) -> None:
        """Replace the folder's file in one step, once the new one is on the disk."""
        loop = vars(self.snapshot.loop).copy()
        loop["stopping"] = vars(loop["stopping"])
        rows, *loop["history"] = loop["history"].saved()
        arrays = {
            name: loop.pop(name) for name, v in list(loop.items()) if isinstance(v, np.ndarray)
        }
        stacks: dict[np.dtype, list[Any]] = {}
        islands = []
        for island in self.snapshot.islands:
            place = None
            if island.state is not None:
                stack = stacks.setdefault(island.state.dtype, [])
                place = [list(stacks).index(island.state.dtype), len(stack)]
                stack.append(island.state)
            islands.append(
                [island.id, place, island.born, island.unevaluated, island.failed, island.failures]
            )
        for number, stack in enumerate(stacks.values()):
            arrays[f"states.{number}"] = _stacked(stack)
        meta = {"format_version": FORMAT, "identity": self.identity, "notes": self.notes}
        text = json.dumps({**meta, "loop": loop, "islands": islands}, default=_plain)
        draft = folder / f".{FILE}.part"
        try:
            with draft.open("wb") as file:
                np.savez(file, meta=np.frombuffer(text.encode(), np.uint8), history=rows, **arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(folder / FILE)
        finally:
            draft.unlink(missing_ok=True)  # on a full disk, the journal needs the room

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint | None":
        """The folder's checkpoint, or None if it has none."""
        path = folder / FILE
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                meta = json.loads(archive["meta"].tobytes())
                if meta["format_version"] <= FORMAT:
                    arrays = {name: archive[name] for name in archive.files if name != "meta"}
                    for version in range(meta["format_version"], FORMAT):
                        migrations.STEPS[version](meta, arrays)
                    return cls(meta["identity"], _snapshot(meta, arrays), meta["notes"])
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:120]
            raise SettingError(
                f"the checkpoint {path} is damaged ({cause}); restore it, or remove it to restart"
            ) from None
        raise SettingError(
            f"the checkpoint {path} has format {meta['format_version']}, but this version of "
            f"islands reads formats up to {FORMAT}; upgrade islands"
        )


def _stacked(states: list[Any]) -> Any:
    """``np.concatenate``, which for structured arrays goes field by field and is slow."""
    return np.frombuffer(b"".join(state.tobytes() for state in states), states[0].dtype)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value.tolist()


def _snapshot(meta: dict[str, Any], arrays: dict[str, Any]) -> Snapshot:
    values = {**arrays, **meta["loop"]}
    values["history"] = History(arrays["history"], *meta["loop"]["history"])
    values["stopping"] = Stopping(**values["stopping"])
    loop = LoopState(**{each.name: values[each.name] for each in dataclasses.fields(LoopState)})
    islands = []
    for number, place, born, unevaluated, failed, failures in meta["islands"]:
        state = place and arrays[f"states.{place[0]}"][place[1] : place[1] + 1]
        islands.append(
            Island(number, state, born, unevaluated, failed, tuple(map(tuple, failures)))
        )
    return Snapshot(loop, islands)
