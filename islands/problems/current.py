"""``current_evaluation()``: what an objective may know of the call that it is in."""

import contextlib
import functools
import shutil
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_PER_ISLAND = 10**9

#: Set around calls of the objective. It gives the evaluation that is under way.
UNDER_WAY: ContextVar[Callable[[], "Evaluation"] | None] = ContextVar("evaluation", default=None)


class Workspace(NamedTuple):
    """What all evaluations of a run have in common."""

    seed: int = 0
    root: Path | None = None  # of their folders
    keeps_all: bool = False


def id_of(islands: Any, numbers: Any) -> Any:
    """One number for an island and its own count. It is negative for a point of no island."""
    unasked = -1 - np.where(numbers < 0, -2 * numbers - 1, 2 * numbers)
    return np.where(islands < 0, unasked, islands * _PER_ISLAND + numbers)


class Evaluation:
    """One call of the objective.

    Attributes:
        id: Its number in the column ``id`` of the table of evaluations.
    """

    def __init__(self, number: int, workspace: Workspace) -> None:
        self.id, self._workspace = number, workspace

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the run's seed and on the id alone."""
        sequence = np.random.SeedSequence(self._workspace.seed, spawn_key=(self.id % 2**64,))
        return np.random.default_rng(sequence)

    @functools.cached_property
    def folder(self) -> Path:
        """An empty folder of its own. It is kept if the evaluation fails, or is the best."""
        if root := self._workspace.root:
            with contextlib.suppress(OSError):  # another machine may not allow that path
                shutil.rmtree(path := root / str(self.id), ignore_errors=True)  # from a lost try
                path.mkdir(parents=True)
                return path
        return Path(tempfile.mkdtemp(prefix=f"islands-{self.id}-"))

    @property
    def has_folder(self) -> bool:
        """Whether :attr:`folder` has been made."""
        return "folder" in vars(self)


def current_evaluation() -> Evaluation:
    """Within the objective: this evaluation's ``id``, its ``folder`` and its ``rng``.

    Raises:
        RuntimeError: No objective is being called for one point, on this thread.
    """
    if (under_way := UNDER_WAY.get()) is None:
        raise RuntimeError(
            "current_evaluation() works only within an objective that a run calls for one point, "
            "so not with batch=True or with an Optimizer"
        )
    return under_way()
