"""Optimizing when the evaluations happen elsewhere, such as in a lab or a batch queue."""

import inspect
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.optimize import OptimizeResult

from islands import methods
from islands._checks import SettingError, shown
from islands.api import arguments, results, resume
from islands.api.front import settings_for
from islands.archipelago.executor import Incidents
from islands.archipelago.loop import Archipelago
from islands.archipelago.migration import Migration
from islands.checkpoint import frames, identity
from islands.checkpoint.checkpointer import locked
from islands.checkpoint.format import FILE, Checkpoint
from islands.checkpoint.journal import Journal, read_file
from islands.evaluation.caller import CallerEvaluator
from islands.evaluation.cost import Cost
from islands.evaluation.known import KnownRecords
from islands.methods import Auto, Method
from islands.problems.calls import real_array
from islands.reporting.files import writable_folder, write_atomically
from islands.runtime import memory
from islands.runtime.scheduling.queued import QueuedExecutor


def _evaluated_elsewhere(x: Any) -> float:
    raise RuntimeError("the points of an Optimizer are evaluated by its caller")


class Optimizer:
    """The search of :func:`minimize`, with the evaluations left to the caller.

    The keywords are those of ``minimize``, and with the same values it gives the same result.

    >>> optimizer = Optimizer([(-5, 5)] * 3, max_evals=1000, seed=1)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(points, [measure(x) for x in points])
    >>> optimizer.result()
    """

    def __init__(
        self,
        bounds: Any,
        *,
        x0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        constraints: Any = (),
        equality_tol: float | None = None,
        method: str | Auto | Method | Sequence[str | Method] = "auto",
        n_islands: int | None = None,
        island_size: int | Sequence[int | None] | None = None,
        season_length: int | None = None,
        migration: str | Migration | None = None,
        concurrency: int | None = None,
        max_iter: int | None = None,
        max_evals: int | None = None,
        target: float | None = None,
        stall: int | None = None,
        stall_tol: float = 0.0,
        seed: int | np.random.Generator | None = None,
        rng: int | np.random.Generator | None = None,
        dtype: DTypeLike = "float64",
        record: bool | int = False,
        **unknown: Any,
    ) -> None:
        keywords = {name: v for name, v in locals().items() if name not in ("self", "unknown")}
        arguments.refuse_unknown(unknown, Optimizer)
        self._open(keywords, None, None)

    def _open(
        self, keywords: dict[str, Any], stored: Checkpoint | None, folder: Path | None
    ) -> None:
        self._settings = settings = settings_for(_evaluated_elsewhere, **keywords)
        if settings.concurrency_follows_workers:
            raise SettingError("an Optimizer has no workers; give concurrency a number")
        settings.warn()
        self._objective = objective = settings.objective
        setup = resume.resumed_setup(settings, stored, folder) if stored else settings.setup
        self._setup = setup
        memory.require_memory(3 * sum(memory.memory_needed(setup, objective.box)), setup)
        self._checkpoint = stored or resume.new_checkpoint(objective, setup)
        notes = self._checkpoint.notes
        notes["limits"] = vars(setup.limits)
        notes.update({name: keywords.get(name) for name in ("equality_tol", "record")})
        if setup.concurrency:  # the islands then depend on which sizes were left open
            notes["given"] = {
                "concurrency": setup.concurrency,
                "n_islands": settings.search.n_islands,
                "island_size": settings.search.sizes,
            }
        description = results.journal_description(objective)
        self._journal = Journal(description, None, settings.recorded, keeps_recent=False)
        if folder and settings.recorded:
            self._journal.adopt(read_file(folder / frames.FILE))
        self._caller = CallerEvaluator(objective, notes.get("told", []))
        self._executor = QueuedExecutor(
            objective, setup, self._caller, self._journal, KnownRecords(), Incidents(), Cost()
        )
        self._loop = Archipelago(setup, self._executor, self._checkpoint.snapshot)
        self._advance()

    @property
    def done(self) -> bool:
        """Whether a stopping rule has ended the search."""
        return self._progress.stop is not None

    def ask(self) -> NDArray[Any]:
        """The points whose values are due, as (points, dim); none once the search is done.

        A point is given again until its value is told. All are feasible.
        """
        return self._caller.due()[: 0 if self.done else None]

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Give the values of any of the points that are due, in any order. NaN ranks last."""
        rows, numbers, dim = real_array(points), real_array(values), self._setup.dim
        if rows is None or rows.ndim not in (1, 2) or rows.shape[-1] != dim:
            raise SettingError(f"points must have shape (points, {dim}), got {shown(points)}")
        rows = rows.reshape(-1, dim).astype(self._objective.box.dtype)
        if numbers is None or numbers.size != len(rows):
            raise SettingError(f"values must be {len(rows)} real numbers, got {shown(values)}")
        self._caller.post(rows, numbers.ravel().tolist())
        self._advance()

    def result(self) -> OptimizeResult:
        """The result, as ``minimize`` gives it. Before the end, it counts as interrupted."""
        self._take_snapshot()
        result = results.build(self._progress, self._setup, self._objective)
        if self._settings.recorded:
            results.add_evaluations(result, self._journal, self._settings.recorded)
        return result

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a checkpoint. A folder that holds another run's is refused."""
        path = writable_folder("folder", folder)
        self._take_snapshot()
        early = self._executor.queue.finished_early()
        told = [(record.point.tolist(), record.value) for record in early if record.was_evaluated]
        with locked(path):
            if earlier := Checkpoint.read(path):
                identity.require_same(earlier.identity, self._checkpoint.identity, path)
            if self._settings.recorded:
                write_atomically(path / frames.FILE, self._journal.data())
            self._checkpoint.notes["told"] = told + self._caller.unused()
            self._checkpoint.write(path)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], **changes: Any) -> "Optimizer":
        """Go on from :meth:`save`.

        Code is not stored, so ``constraints`` and a method of your own must be given again.
        Stopping rules that are given replace the stored ones.
        """
        stored = Checkpoint.read(Path(folder))
        if stored is None or "limits" not in stored.notes:
            raise SettingError(
                f"{Path(folder) / FILE} is missing, or was not saved by an Optimizer"
            )
        was, limits = stored.identity, stored.notes["limits"].copy()
        del limits["max_time"]
        settings = {
            name: was[name]
            for name in ("bounds", "dtype", "island_size", "n_islands", "season_length", "seed")
        }
        settings |= {} if changes.keys() & limits.keys() else limits
        settings |= {"x0": was["x0"] or None, "migration": Migration(**was["migration"])}
        settings["integrality"] = np.isin(np.arange(len(was["bounds"])), was["integrality"])
        if "constraints" in changes:
            settings["equality_tol"] = stored.notes["equality_tol"]
        if "method" not in changes:
            settings["method"] = (
                Auto(**was["auto"])
                if was["auto"]
                else [methods.rebuilt(**each) for each in was["method"]]
            )
        settings |= stored.notes.get("given", {})
        settings["record"] = stored.notes.get("record") or False
        known = inspect.signature(cls).parameters
        arguments.refuse_unknown([name for name in changes if name not in known], cls)
        optimizer = cls.__new__(cls)
        optimizer._open(settings | changes, stored, Path(folder))
        return optimizer

    def _take_snapshot(self) -> None:
        if not self.done:
            self._progress = self._loop.run(0.0, snapshot=True)
        self._checkpoint.snapshot = self._progress.snapshot or self._checkpoint.snapshot

    def _advance(self) -> None:
        """Run the season loop until all that the islands want is due."""
        self._progress = self._loop.run(0.0)
        while not self.done and (
            self._caller.has_replies or not self._executor.queue.is_dispatched
        ):
            self._progress = self._loop.run(0.0)
