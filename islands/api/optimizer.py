"""Optimizing when the evaluations happen elsewhere, such as in a lab or a batch queue."""

import dataclasses
import inspect
import math
import os
import pickle
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.optimize import OptimizeResult

from islands import methods
from islands._checks import SettingError, shown, whole
from islands.api import arguments, results, resume
from islands.api.front import settings_for
from islands.api.laboratory import Laboratory
from islands.api.settings import Settings
from islands.archipelago.executor import Incidents
from islands.archipelago.loop import Archipelago, Progress
from islands.archipelago.migration import Migration
from islands.checkpoint import frames, identity
from islands.checkpoint.checkpointer import locked
from islands.checkpoint.format import FILE, Checkpoint
from islands.checkpoint.journal import Journal, read_file
from islands.evaluation.caller import CallerEvaluator
from islands.evaluation.cost import Cost
from islands.evaluation.known import KnownRecords
from islands.methods import Auto, Method
from islands.problems.box import as_reals
from islands.problems.calls import real_array
from islands.problems.dimensions import Choice, label
from islands.reporting.files import plain, writable_folder, write_atomically
from islands.runtime import memory
from islands.runtime.scheduling.queued import QueuedExecutor

_FLAGS = {"maximize": False, "noisy": False, "n_constraints": 0}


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
        x0: Any = None,
        integrality: ArrayLike | None = None,
        constraints: Any = (),
        equality_tol: float | None = None,
        n_constraints: int = 0,
        maximize: bool = False,
        noisy: bool = False,
        earlier: Any = None,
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
        settings = settings_for(_evaluated_elsewhere, **keywords)
        if stored:
            settings = dataclasses.replace(
                settings, objective=resume.objective_of(settings, stored)
            )
        self._settings = settings
        self._keywords = keywords | {"bounds": settings.keywords["bounds"]}
        if settings.concurrency_follows_workers:
            raise SettingError("an Optimizer has no workers; give concurrency a number")
        settings.warn()
        self._objective = objective = settings.objective
        setup = resume.resumed_setup(settings, stored, folder) if stored else settings.setup
        self._setup = setup
        memory.require_memory(3 * sum(memory.memory_needed(setup, objective.box)), setup)
        self._checkpoint = stored or resume.new_checkpoint(objective, setup)
        notes = self._checkpoint.notes
        notes["limits"] = vars(
            (settings.search if setup.enumerates else setup).limits.signed(objective.sign)
        )
        notes.update({name: keywords.get(name) for name in ("equality_tol", "record")})
        notes["given"] = _given(settings, keywords)
        description = results.journal_description(objective)
        self._journal = Journal(description, None, settings.recorded, keeps_recent=False)
        if folder and settings.recorded:
            self._journal.adopt(read_file(folder / frames.FILE))
        self._caller = CallerEvaluator(objective, notes.get("told", []))
        self._executor = QueuedExecutor(
            objective, setup, self._caller, self._journal, KnownRecords(), Incidents(), Cost()
        )
        self._lab = Laboratory(
            objective, self._caller, self._executor.memo, setup.seed, notes.get("laboratory")
        )
        self._progress: Progress
        self._executor.next_newcomer = self._next_newcomer
        self._loop = Archipelago(setup, self._executor, self._checkpoint.snapshot)
        self._advance()
        self._lab.release_stale()
        if stored and "laboratory" not in notes:  # format 1 does not say what was given out
            self.ask()

    @property
    def done(self) -> bool:
        """Whether a stopping rule has ended the search."""
        return self._stop() is not None

    def ask(self, n: int | None = None) -> Any:
        """Feasible points to evaluate, as (points, dim) or as dicts; none once the search is done.

        Without ``n``, these are all that are due, and a point is given again until it is told.

        With ``n``, they are so many that have not been given out before, or the rest of
        ``max_evals``. If the search has too few, others near the best point fill the number, and it
        stops waiting for samples that seem lost. It has most with ``concurrency=n``.
        """
        lab, objective = self._lab, self._objective
        if n is None:
            points = self._caller.due()[: 0 if self.done else None]
            lab.give_out(lab.fresh()[: len(points)], points[:0])
            return objective.presented(points)
        n = whole("n", n, 0, 10**6)
        while len(lab.fresh()) < n and not self.done and lab.give_up_lost():
            self._advance()
        n = 0 if self.done else int(min(n, self._budget() - lab.notes.told))
        proposed = lab.fresh()[:n]
        extras = lab.extras(
            0 if self._setup.enumerates and len(proposed) else n - len(proposed), proposed
        )
        lab.give_out(proposed, extras)
        return objective.presented(np.concatenate([proposed, extras]))

    def tell(self, points: Any, values: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Give the values of any points, in any order. NaN ranks last.

        A point near one that was given out takes its place. Any other is taken as knowledge: if it
        is the best so far, it joins the islands. ``constraints`` has ``n_constraints`` values for
        each point.
        """
        objective, numbers = self._objective, real_array(values)
        dim, count = len(objective.variables()), objective.n_constraints
        if objective.space and objective.space.is_named:
            rows = objective.space.read(points, "a point")
        elif (
            (array := real_array(points)) is None
            or array.ndim not in (1, 2)
            or array.shape[-1] != dim
        ):
            raise SettingError(f"points must have shape (points, {dim}), got {shown(points)}")
        else:
            rows = array.reshape(-1, dim)
            rows = rows if objective.space else rows.astype(objective.box.dtype).astype(np.float64)
        if not np.isfinite(rows).all():
            raise SettingError(f"points must be finite, got {shown(points)}")
        if numbers is None or numbers.size != len(rows):
            raise SettingError(f"values must be {len(rows)} real numbers, got {shown(values)}")
        limits = real_array(() if constraints is None else constraints)
        is_whole = limits is not None and limits.size == len(rows) * count
        if limits is None or not is_whole or (limits.ndim == 2 and len(limits) != len(rows)):
            raise SettingError(
                f"with n_constraints={count}, constraints must have shape ({len(rows)}, {count}), "
                f"got {shown(constraints)}"
            )
        outcomes = np.column_stack([numbers.ravel(), limits.reshape(len(rows), count)])
        others = self._lab.take(rows, outcomes)
        if others and self._journal.room > 0:
            self._journal.append(others)
        self._advance()

    def result(self) -> OptimizeResult:
        """The result, as ``minimize`` gives it. Before the end, it counts as interrupted."""
        self._take_snapshot()
        objective, notes, progress = self._objective, self._lab.notes, self._progress
        more = notes.extras - notes.given_up
        progress = dataclasses.replace(
            progress, stop=self._stop(), nfev=progress.nfev + more, tried=progress.tried + more
        )
        told = None
        is_reported_as_told = not (notes.is_exact or objective.is_noisy)
        if notes.best and is_reported_as_told and not progress.fun < notes.best[0]:
            told = np.array([notes.best[1:]])
            point = objective.coordinates(np.clip(told, *objective.ranges()))[0]
            progress = dataclasses.replace(progress, x=point, fun=notes.best[0])
        result = results.build(progress, self._setup, objective)
        if told is not None:
            result.x = (objective.space.values(told) if objective.space else told)[0]
        if self._settings.recorded:
            results.add_evaluations(result, self._journal, self._settings.recorded)
        return result

    def _budget(self) -> float:
        return self._setup.limits.max_evals or math.inf

    def _stop(self) -> str | None:
        """Points that only filled a tray count towards ``max_evals`` too."""
        notes = self._lab.notes
        is_spent = notes.extras and notes.told >= self._budget()
        return self._progress.stop or ("max_evals" if is_spent else None)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a checkpoint. A folder that holds another run's is refused."""
        path = writable_folder("folder", folder)
        self._take_snapshot()
        told = self._caller.told_of(self._executor.queue.finished_early())
        with locked(path):
            if earlier := Checkpoint.read(path):
                identity.require_same(earlier.identity, self._checkpoint.identity, path)
            if self._settings.recorded:
                write_atomically(path / frames.FILE, self._journal.data())
            self._checkpoint.notes.update(told=told, laboratory=self._lab.saved())
            self._checkpoint.write(path)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], **changes: Any) -> "Optimizer":
        """Go on from :meth:`save`.

        Code is not stored, so ``constraints``, a method of your own, ``earlier``, and ``bounds``
        whose options are not plain data must be given again.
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
        settings |= {name: was.get(name) or none for name, none in _FLAGS.items()}
        settings |= stored.notes.get("given", {})
        if settings.pop("has_objects", False) and "bounds" not in changes:
            raise SettingError("a Choice has options that were not saved; give bounds= again")
        settings["record"] = stored.notes.get("record") or False
        known = inspect.signature(cls).parameters
        arguments.refuse_unknown([name for name in changes if name not in known], cls)
        optimizer = cls.__new__(cls)
        optimizer._open(settings | changes, stored, Path(folder))
        return optimizer

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # slow to import; it takes the lambdas among the constraints

        with tempfile.TemporaryDirectory() as folder:
            self.save(folder)
            files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        keywords = self._keywords | {"seed": self._setup.seed, "rng": None}
        return _unpickled, (type(self), cloudpickle.dumps(keywords), files)

    def _next_newcomer(self) -> list[float] | None:
        newcomer, self._lab.notes.newcomer = self._lab.notes.newcomer, None
        return newcomer

    def _take_snapshot(self) -> None:
        if not self._progress.stop:
            self._progress = self._loop.run(0.0, snapshot=True)
        self._checkpoint.snapshot = self._progress.snapshot or self._checkpoint.snapshot

    def _advance(self) -> None:
        """Run the season loop until all that the islands want is due."""
        self._progress = self._loop.run(0.0)
        while not self._progress.stop and (
            self._caller.has_replies or not self._executor.queue.is_dispatched
        ):
            self._progress = self._loop.run(0.0)


def _given(settings: Settings, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords that cannot be read back from the run's identity."""
    given: dict[str, Any] = {}
    search, objective = settings.search, settings.objective
    if search.concurrency or settings.setup.enumerates:  # the islands depend on what was left open
        given |= {"concurrency": search.concurrency, "n_islands": search.n_islands}
        given |= {"island_size": search.sizes}
    if not (objective.space or objective.earlier):
        return given
    space, x0 = objective.space, keywords.get("x0")
    if space is None or not space.is_named:
        given["x0"] = None if x0 is None else as_reals(x0).tolist()
    else:
        given["x0"] = x0 and list(map(plain, space.values(space.read(x0, "x0"))))
    if space:
        variables = space.description()["variables"]
        pairs = [[each.get("low"), each.get("high")] for each in variables.values()]
        given["bounds"] = variables if space.is_named else pairs
        choices = [each for each in space.variables.values() if isinstance(each, Choice)]
        given["has_objects"] = any(label(x) is not x for each in choices for x in each.options)
        given["integrality"] = None if space.is_named else space.is_whole.tolist()
    return given


def _unpickled(kind: type[Optimizer], keywords: bytes, files: dict[str, bytes]) -> Optimizer:
    optimizer = kind.__new__(kind)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        optimizer._open(pickle.loads(keywords), Checkpoint.read(Path(folder)), Path(folder))
    return optimizer
