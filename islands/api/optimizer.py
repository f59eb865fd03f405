"""Optimizing when the evaluations happen elsewhere, such as in a lab or a batch queue."""

import dataclasses
import inspect
import math
import os
import pickle
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from islands import methods
from islands._checks import SettingError, whole
from islands.api import arguments, results, resume
from islands.api.earlier import start as earlier
from islands.api.front import settings_for
from islands.api.keywords import ABOUT, DEFAULTS, OF_AN_OPTIMIZER, parameters
from islands.api.pending import PendingPoints
from islands.api.settings import Settings
from islands.api.told import read_points, read_told
from islands.archipelago.archive import Front, Leader
from islands.archipelago.executor import Incidents
from islands.archipelago.loop import Archipelago
from islands.archipelago.migration import Migration
from islands.archipelago.progress import Progress
from islands.checkpoint import frames, identity
from islands.checkpoint.checkpointer import locked
from islands.checkpoint.format import FILE, Checkpoint
from islands.checkpoint.journal import Journal
from islands.checkpoint.journal_file import read_file
from islands.checkpoint.table import description_of
from islands.evaluation.caller import CallerEvaluator
from islands.evaluation.cost import Cost
from islands.evaluation.evaluations import Evaluations
from islands.evaluation.known import Known
from islands.methods import Auto
from islands.problems.box import as_reals
from islands.problems.dimensions import Choice
from islands.reporting.files import writable_folder, write_atomically
from islands.runtime import memory
from islands.runtime.scheduling.streamed import executor_on_queue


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

    def __init__(self, bounds: Any, **keywords: Any) -> None:
        self._open({"bounds": bounds, **keywords}, None, None)

    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            *(
                inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD)
                for n in ("self", "bounds")
            ),
            *parameters(name for name in OF_AN_OPTIMIZER if name != "bounds"),
        ]
    )

    def _open(
        self, keywords: dict[str, Any], stored: Checkpoint | None, folder: Path | None
    ) -> None:
        arguments.refuse_unknown(keywords, OF_AN_OPTIMIZER)
        settings = settings_for(_evaluated_elsewhere, **keywords)
        self._settings = settings = (
            resume.resumed_objective(settings, stored) if stored else settings
        )
        self._keywords = keywords | {"bounds": settings.keywords.bounds}
        if settings.concurrency_follows_workers:
            raise SettingError("an Optimizer has no workers; give concurrency a number")
        settings.warn()
        self._objective = objective = settings.objective
        setup = resume.resumed_setup(settings, stored, folder) if stored else settings.setup
        self._setup = setup
        memory.require_memory(3 * sum(memory.memory_needed(setup, objective.box)), setup)
        self._checkpoint = stored or resume.new_checkpoint(settings, setup)
        notes = self._checkpoint.notes
        notes["limits"] = vars(
            (settings.search if setup.enumerates else setup).limits.signed(objective.sign)
        )
        notes.update({name: keywords.get(name) for name in ("equality_tol", "record")})
        notes["given"] = _given(settings, keywords)
        description = description_of(objective)
        self._journal = Journal(description, None, settings.quota(), keeps_recent=False)
        if folder and settings.recorded:
            self._journal.adopt(read_file(folder / frames.FILE))
        if objective.earlier and not stored:  # nobody is at hand to check them
            earlier.begin(objective, setup, self._checkpoint.snapshot.loop, self._journal, None)
        self._caller = CallerEvaluator(objective, notes.get("answers", []))
        self._executor = executor_on_queue(
            objective, setup, self._caller, self._journal, Known(), Incidents(), Cost()
        )
        self._pending = PendingPoints(
            objective, self._caller, self._executor.memo, setup, notes.get("pending")
        )
        if setup.asynchrony:  # only the points that were out are due
            self._caller.capacity = sum(not each.is_extra for each in self._pending.state.points)
        self._progress: Progress
        self._loop = Archipelago(setup, self._executor, self._checkpoint.snapshot)
        self._advance()
        self._draw(0)
        self._pending.release_stale()
        if self._pending.state.all_are_out:
            self._pending.state.all_are_out = False
            self.ask()

    @property
    def done(self) -> bool:
        """Whether a stopping rule has ended the search."""
        return self._stop() is not None

    def ask(self, n: int | None = None) -> Any:
        """Feasible points to evaluate, as (points, dim) or as dicts; none once the search is done.

        Without ``n``, these are all that are due, and a point is given again until it is told.

        With ``n``, they are so many that have not been given out before, or the rest of
        ``max_evals``, towards which the points that are out count too. If the search has too few,
        others near the best point fill the number, and it stops waiting for samples that seem lost.
        It has most with ``concurrency=n``. With ``asynchronous=True`` it always has enough, and
        waits for no point. ``ask()`` then tops the points that are due up to ``concurrency``, or 1.
        """
        pending, objective = self._pending, self._objective
        asynchrony = self._setup.asynchrony
        if n is None:
            self._draw(((asynchrony and asynchrony.most_pending) or 1) - self._caller.due_count)
            points = self._caller.due()[: 0 if self.done else None]
            pending.give_out(pending.fresh()[: len(points)], points[:0])
            return objective.presented(objective.numbers(points))
        n = whole("n", n, 0, 10**6)
        while len(pending.fresh()) < n and not self.done and pending.give_up_lost():
            self._advance()
        wanted = n
        n = 0 if self.done else max(0, int(min(n, self._budget() - pending.spent)))
        self._draw(n)
        proposed = pending.fresh()[:n]
        is_complete = asynchrony or (self._setup.enumerates and len(proposed))
        missing = 0 if is_complete else n - len(proposed)
        extras = pending.extras(missing, proposed, self._best_numbers() if missing else None)
        pending.give_out(proposed, extras)
        if wanted and not (len(proposed) + len(extras) or self.done):
            pending.note_idle_ask()
        return objective.presented(objective.numbers(np.concatenate([proposed, extras])))

    def tell(self, points: Any, values: Any, constraints: ArrayLike | None = None) -> None:
        """Give the values of any points, in any order. NaN ranks last.

        With ``objectives``, ``values`` has a dict of outputs for each point, or is a table of them.
        ``constraints`` has ``n_constraints`` values for each point.

        A point near one that was given out takes its place. Any other is taken as knowledge: if it
        is the best so far, it joins the islands. Once the whole budget is out, telling no points
        says that those are lost.
        """
        objective = self._objective
        numbers = read_points(objective, points)
        if not len(numbers):
            self._pending.lose_all_if_idle()
            return
        told = read_told(objective, len(numbers), values, constraints)
        answered, others = self._pending.take(numbers, told)
        if others and self._journal.quota.is_open:
            self._journal.append(others)
        if not objective.is_noisy:
            self._loop.add(Front.of(objective, Evaluations.join(answered) if answered else None))
            self._loop.add(Front.of(objective, others), is_outside=True)
        self._advance()

    def result(self) -> OptimizeResult:
        """The result, as ``minimize`` gives it. Before the end, it counts as interrupted."""
        self._take_snapshot()
        objective, notes, progress = self._objective, self._pending.state, self._progress
        more = notes.extras - notes.given_up
        progress = dataclasses.replace(
            progress, stop=self._stop(), nfev=progress.nfev + more, tried=progress.tried + more
        )
        result = results.build(progress, self._setup, objective, is_as_told=not notes.is_exact)
        if self._settings.recorded:
            results.add_evaluations(result, self._journal)
        return result

    def _budget(self) -> float:
        return self._setup.limits.max_evals or math.inf

    def _stop(self) -> str | None:
        """Points that only filled a batch count towards ``max_evals`` too."""
        notes = self._pending.state
        is_spent = notes.extras and notes.told >= self._budget()
        return self._progress.stop or ("max_evals" if is_spent else None)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a checkpoint. A folder that holds another run's is refused."""
        path = writable_folder("folder", folder)
        self._take_snapshot()
        answers = self._caller.answers_for(self._executor.early())
        with locked(path):
            if there := Checkpoint.read(path):
                identity.add_defaults(there.identity, self._setup)
                identity.require_same(there.identity, self._checkpoint.identity, path)
            if self._settings.recorded:
                write_atomically(path / frames.FILE, self._journal.data())
            self._checkpoint.notes.update(answers=answers, pending=self._pending.saved())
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
        if "constraints" in changes or was.get("require"):
            settings["equality_tol"] = stored.notes["equality_tol"]
        if "method" not in changes:
            settings["method"] = (
                Auto(**was["auto"])
                if was["auto"]
                else [methods.rebuilt(**each) for each in was["method"]]
            )
        settings |= {n: was.get(n) or DEFAULTS[n] for n, about in ABOUT.items() if about.identifies}
        settings |= stored.notes.get("given", {})
        if settings.pop("has_objects", False) and "bounds" not in changes:
            raise SettingError("a Choice has options that were not saved; give bounds= again")
        settings["record"] = stored.notes.get("record") or False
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

    def _best_numbers(self) -> Any:
        """Those of the best point so far, as one row; None before there is one."""
        archive, objective = self._progress.archive, self._objective
        if not (archive.progress < math.inf or (archive.front and archive.front.has_several)):
            return None
        best = archive.best(prefers_whole=True)
        return objective.numbers(best.point[None]) if isinstance(best, Leader) else best["point"]

    def _take_snapshot(self) -> None:
        if not self._progress.stop:
            self._progress = self._loop.run(0.0, snapshot=True)
        self._checkpoint.snapshot = self._progress.snapshot or self._checkpoint.snapshot

    def _draw(self, count: int) -> None:
        """In an asynchronous run, have so many more points due. None become due in between."""
        if self._setup.asynchrony:
            self._caller.capacity = self._caller.due_count + count
            if count > 0:
                self._advance()
            self._caller.capacity = 0

    def _advance(self) -> None:
        """Run the season loop until all that the islands want is due."""
        self._progress = self._loop.run(0.0)
        while not self._progress.stop and (
            self._caller.has_replies or not self._executor.is_dispatched
        ):
            self._progress = self._loop.run(0.0)


def _given(settings: Settings, keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords that cannot be read back from the run's identity."""
    given: dict[str, Any] = {}
    search, objective = settings.search, settings.objective
    if search.concurrency or settings.setup.enumerates:  # the islands depend on what was left open
        given |= {"concurrency": search.concurrency, "n_islands": search.n_islands}
        given |= {"island_size": search.sizes}
    if search.is_asynchronous:
        given |= {"concurrency": search.most_pending, "n_islands": search.n_islands}
        given |= {"island_size": search.sizes}
    if not (objective.space or objective.earlier):
        return given
    space, x0 = objective.space, keywords.get("x0")
    if space is None or not space.is_named:
        given["x0"] = None if x0 is None else as_reals(x0).tolist()
    else:
        given["x0"] = x0 and list(map(space.labelled, space.values(space.read(x0, "x0"))))
    if space:
        variables = space.description()["variables"]
        pairs = [[each.get("low"), each.get("high")] for each in variables.values()]
        given["bounds"] = variables if space.is_named else pairs
        choices = [each for each in space.variables.values() if isinstance(each, Choice)]
        given["has_objects"] = any(
            a is not b for each in choices for a, b in zip(each.options, each.labels(), strict=True)
        )
        given["integrality"] = None if space.is_named else space.is_whole.tolist()
    return given


def _unpickled(kind: type[Optimizer], keywords: bytes, files: dict[str, bytes]) -> Optimizer:
    optimizer = kind.__new__(kind)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        optimizer._open(pickle.loads(keywords), Checkpoint.read(Path(folder)), Path(folder))
    return optimizer
