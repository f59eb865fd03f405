"""Optimizing when the evaluations happen elsewhere, such as in a lab or a batch queue."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy.optimize import OptimizeResult

from islands import _arguments, _results, methods
from islands._checks import SettingError, shown
from islands._dealing import parse_setup
from islands.archipelago.loop import Archipelago
from islands.archipelago.migration import Migration
from islands.methods import Auto, Method
from islands.problems import scores
from islands.problems.calls import real_array
from islands.problems.objective import Objective
from islands.reporting.files import writable_folder
from islands.runtime import keeper, machine
from islands.runtime.checkpoint import FILE, Checkpoint
from islands.runtime.local import Inline
from islands.runtime.mailbox import Mailbox, MailWorkshop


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
        max_iter: int | None = None,
        max_evals: int | None = None,
        target: float | None = None,
        stall: int | None = None,
        stall_tol: float = 0.0,
        seed: int | np.random.Generator | None = None,
        rng: int | np.random.Generator | None = None,
        dtype: DTypeLike = "float64",
        **unknown: Any,
    ) -> None:
        stored, folder = unknown.pop("_saved", (None, None))
        _arguments.refuse_unknown(unknown, Optimizer)
        self._objective = objective = Objective.parse(
            _evaluated_elsewhere,
            bounds,
            _arguments.parse_dtype(dtype),
            x0=x0,
            integrality=integrality,
            constraints=constraints,
            equality_tol=equality_tol,
        )
        setup = parse_setup(
            objective,
            {
                "max_iter": max_iter,
                "max_evals": max_evals,
                "target": target,
                "stall": stall,
                "stall_tol": stall_tol,
            },
            _arguments.parse_seed(seed, rng),
            method=method,
            n_islands=n_islands,
            island_size=island_size,
            season_length=season_length,
            migration=migration,
            devices=[None],
            earlier=stored and stored.notes,
        )
        machine.require_memory(3 * sum(machine.memory_needed(setup, objective.box)), setup)
        self._checkpoint, self._setup = keeper.resumed(stored, objective, setup, False, folder)
        self._checkpoint.notes.update(limits=vars(setup.limits), equality_tol=equality_tol)
        self._mailbox = Mailbox(objective, self._checkpoint.notes.get("told", []))
        executor = Inline(MailWorkshop(objective, self._setup, self._mailbox))
        self._loop = Archipelago(self._setup, executor, self._checkpoint.snapshot)
        self._advance()

    @property
    def done(self) -> bool:
        """Whether a stopping rule has ended the search."""
        return self._progress.stop is not None

    def ask(self) -> NDArray[Any]:
        """The points whose values are due, as (points, dim); none once the search is done.

        A point is given again until its value is told. All are feasible.
        """
        return self._mailbox.due()

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Give the values of any of the points that are due, in any order. NaN ranks last."""
        rows, numbers, dim = real_array(points), real_array(values), self._setup.dim
        if rows is None or rows.ndim not in (1, 2) or rows.shape[-1] != dim:
            raise SettingError(f"points must have shape (points, {dim}), got {shown(points)}")
        rows = rows.reshape(-1, dim).astype(self._objective.box.dtype)
        if numbers is None or numbers.size != len(rows):
            raise SettingError(f"values must be {len(rows)} real numbers, got {shown(values)}")
        self._mailbox.post(rows, numbers.ravel().tolist())
        self._advance()

    def result(self) -> OptimizeResult:
        """The result, as ``minimize`` gives it. Before the end, it counts as interrupted."""
        self._take_snapshot()
        progress = self._progress
        for point, value in self._mailbox.waiting():  # told ahead of their turn, so not yet counted
            score = scores.of_values(np.array([value]))[0] if self._objective.constraints else value
            if not (np.isnan(score) or score >= progress.fun):
                progress = dataclasses.replace(progress, x=np.array(point), fun=float(score))
        return _results.build(progress, self._setup, self._objective)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a checkpoint. A folder that holds another run's is refused."""
        path = writable_folder("folder", folder)
        self._take_snapshot()
        with keeper.locked(path):
            if earlier := Checkpoint.read(path):
                keeper.resumed(earlier, self._objective, self._setup, False, path)
            self._checkpoint.notes["told"] = self._mailbox.waiting()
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
        return cls(**settings | changes, _saved=(stored, folder))

    def _take_snapshot(self) -> None:
        if not self.done:
            self._progress = self._loop.run(0.0, snapshot=True)
        self._checkpoint.snapshot = self._progress.snapshot or self._checkpoint.snapshot

    def _advance(self) -> None:
        """Run the season loop until every cohort waits for a value. Each call gives one a turn."""
        turns = 0
        while turns < len(self._setup.kinds):
            if turns == 0:
                self._mailbox.forget_due()
            before = self._mailbox.unanswered
            self._progress = self._loop.run(0.0)
            turns = turns + 1 if self._mailbox.unanswered > before else 0
            if self.done:
                self._mailbox.forget_due()
                return
