"""The checkpoint file: a NumPy ``.npz`` archive, read without pickle.

``meta`` is JSON with the format's version, the settings that identify the run, and every scalar.
Islands whose states have one type are stacked in an array ``states.N``. Whole evaluations are
stored as a journal's frames. The file's checksums reveal damage.
"""

import dataclasses
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from islands._checks import SettingError
from islands._ranking import CLIFF
from islands.archipelago.archive import Archive, Front, Leader
from islands.archipelago.asynchronous.flight import Flight, Pending
from islands.archipelago.history import History
from islands.archipelago.messages import Island
from islands.archipelago.state import LoopState, Snapshot
from islands.archipelago.stopping import Stopping
from islands.archipelago.volumes import Volumes
from islands.checkpoint import frames, migrations, plain_data
from islands.evaluation.evaluations import Evaluations, Proposals
from islands.methods.base import POINT, SCORE
from islands.problems.space import Space

FORMAT = 3
FILE = "checkpoint.npz"


class DamagedError(SettingError):
    """The file cannot be read."""


@dataclass
class Checkpoint:
    """A snapshot, and what it is of."""

    identity: dict[str, Any]
    snapshot: Snapshot
    notes: dict[str, Any] = field(default_factory=dict)  # whatever else should outlive a process
    is_converted: bool = False  # it was read from an older format

    def write(self, folder: Path) -> None:
        """Replace the folder's file in one step, once the new one is on the disk."""
        loop = vars(self.snapshot.loop).copy()
        loop["stopping"] = vars(loop["stopping"])
        loop["volumes"], archive = vars(loop["volumes"]), loop["archive"]
        loop["is_thinned"] = archive.is_thinned
        rows, *loop["history"] = loop["history"].saved()
        arrays = _archive_arrays(loop.pop("archive"))
        arrays |= {n: loop.pop(n) for n, v in list(loop.items()) if isinstance(v, np.ndarray)}
        stacks: dict[np.dtype, list[Any]] = {}
        islands = []
        for island in self.snapshot.islands:
            if island.samples:
                arrays[f"samples.{island.id}"] = _as_frames(island.samples)
            where = None
            if island.state is not None:
                stack = stacks.setdefault(island.state.dtype, [])
                where = [list(stacks).index(island.state.dtype), len(stack)]
                stack.append(island.state)
            counts = island.born, island.unevaluated, island.failed, island.valueless
            islands.append([island.id, where, *counts, island.failures, _stored(island.flight)])
        for number, stack in enumerate(stacks.values()):
            arrays[f"states.{number}"] = _stacked(stack)
        meta = {"format_version": FORMAT, "identity": self.identity, "notes": self.notes}
        text = plain_data.dumps({**meta, "loop": loop, "islands": islands})
        draft = folder / f".{FILE}.part"
        try:
            with draft.open("wb") as file:
                np.savez(file, meta=np.frombuffer(text.encode(), np.uint8), history=rows, **arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(folder / FILE)
        finally:
            draft.unlink(missing_ok=True)  # on a full disk, the journal needs the room

    def best(self) -> Evaluations | None:
        """Its best point or its front, as far as that can be told without the user's code."""
        front = self.snapshot.loop.archive.front
        if front and front.has_several:
            return front.evaluations
        best, identity = self.snapshot.loop.archive.best(prefers_whole=True), self.identity
        if isinstance(best, Leader):
            if not best.score < CLIFF:
                return None
            point, value = (
                best.point[None].copy(),
                -best.score if identity.get("maximize") else best.score,
            )
            point[:, identity["integrality"]] = np.floor(point[:, identity["integrality"]] + 0.5)
            space = identity.get("space") and Space.from_description(identity["space"])
            best = Evaluations.blank(
                Proposals.unasked(point, 2**62), space.numbers(point) if space else point
            )
            best["objectives"][:] = value
        return best

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint | None":
        """The folder's checkpoint, or None if it has none."""
        path = folder / FILE
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                meta = plain_data.loads(archive["meta"].tobytes())
                if meta["format_version"] <= FORMAT:
                    arrays = {name: archive[name] for name in archive.files if name != "meta"}
                    for version in range(meta["format_version"], FORMAT):
                        migrations.STEPS[version](meta, arrays)
                    is_converted = meta["format_version"] < FORMAT
                    snapshot = _snapshot(meta, arrays)
                    return cls(meta["identity"], snapshot, meta["notes"], is_converted)
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:120]
            raise DamagedError(
                f"the checkpoint {path} is damaged ({cause}); restore it, or remove it to restart"
            ) from None
        raise SettingError(
            f"the checkpoint {path} has format {meta['format_version']}, but this version of "
            f"islands reads formats up to {FORMAT}; upgrade islands"
        )


def _stacked(states: list[Any]) -> Any:
    """``np.concatenate``, which for structured arrays goes field by field and is slow."""
    return np.frombuffer(b"".join(state.tobytes() for state in states), states[0].dtype)


def _as_frames(done: Evaluations) -> Any:
    return np.frombuffer(frames.entries(done), np.uint8)


def _from_frames(data: Any) -> Evaluations | None:
    return None if data is None else frames.Reader(data.tobytes()).joined()


def _stored(flight: Flight | None) -> dict[str, Any] | None:
    if flight is None:
        return None
    arrived = _as_frames(flight.arrived) if flight.arrived else None
    return vars(flight) | {"arrived": arrived, "pending": list(flight.pending.items())}


def _flight(stored: dict[str, Any] | None = None) -> Flight | None:
    if stored is None:
        return None
    pending = {number: Pending(*each) for number, each in stored["pending"]}
    stored.update(arrived=_from_frames(stored["arrived"]), pending=pending)
    return Flight(**stored)


def _archive_arrays(archive: Archive) -> dict[str, Any]:
    arrays = {"settled": np.append(*archive.settled), "leader": np.append(*archive.leader)}
    if archive.front:
        arrays |= {"front": _as_frames(archive.front.evaluations), "scores": archive.front.scores}
    if archive.news:
        arrays |= {"news": _as_frames(archive.news.evaluations), "news.scores": archive.news.scores}
    return arrays


def _archive(arrays: dict[str, Any]) -> Archive:
    scored, front = (arrays["settled"], arrays["leader"]), _from_frames(arrays.get("front"))
    settled, leader = (Leader(row.item(SCORE), row[POINT:]) for row in scored)
    archive = Archive(settled, leader, Front(front, arrays["scores"]) if front else None)
    if news := _from_frames(arrays.get("news")):
        archive.news = Front(news, arrays["news.scores"])
    return archive


def _snapshot(meta: dict[str, Any], arrays: dict[str, Any]) -> Snapshot:
    values = {**arrays, **meta["loop"]}
    values["archive"] = _archive(arrays)
    values["archive"].is_thinned = values.get("is_thinned", False)
    values = {"repeats_seen": values["repeats"], "refunded": 0} | values  # older runs were charged
    values["volumes"] = Volumes(**values.get("volumes", {}))
    values["history"] = History(arrays["history"], *meta["loop"]["history"])
    values["stopping"] = Stopping(**values["stopping"])
    loop = LoopState(**{each.name: values[each.name] for each in dataclasses.fields(LoopState)})
    islands = []
    for number, where, born, unevaluated, failed, valueless, failures, *flight in meta["islands"]:
        state = where and arrays[f"states.{where[0]}"][where[1] : where[1] + 1]
        samples, listed = _from_frames(arrays.get(f"samples.{number}")), tuple(map(tuple, failures))
        islands.append(Island(number, state, born, unevaluated, failed, listed, samples, valueless))
        islands[-1].flight = _flight(*flight)
    return Snapshot(loop, islands)
