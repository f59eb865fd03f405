"""Which evaluations keep their folders: those that failed, and the best.

A worker removes each folder as soon as it has seen a better evaluation. It leaves the scores in the
others, by which the caller chooses among all workers' at the end.
"""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from islands import _pareto
from islands._ranking import first_ranked
from islands.evaluation import scores
from islands.evaluation.evaluations import Evaluations
from islands.problems.current import Evaluation, id_of
from islands.problems.objective import Objective

_SCORES = ".scores.json"


class Folders:
    """Those of one worker that may yet be the best."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._kept: dict[Path, NDArray[np.float64]] = {}

    def tidy(self, done: Evaluations, calls: list[Evaluation]) -> None:
        """``done`` has the outcomes of ``calls``, unless one of them raised an exception."""
        rows = {n: row for row, n in enumerate(id_of(done["island"], done["number"]).tolist())}
        ranked, failed = scores.of(self._objective, done), done.failed()
        for call in calls:
            if call.has_folder and call.id in rows and not failed[rows[call.id]]:
                self._kept[call.folder] = ranked[rows[call.id]]
                with contextlib.suppress(OSError):  # the objective may have removed it
                    (call.folder / _SCORES).write_text(json.dumps(ranked[rows[call.id]].tolist()))
        self._kept = _best_of(self._kept, self._objective.workspace.keeps_all)


def tidy_up(objective: Objective, best: NDArray[np.float64]) -> Path | None:
    """At a run's end, leave only all workers' best. Return the folder with the scores ``best``."""
    root, found = objective.workspace.root, {}
    if root is None or not root.is_dir():
        return None
    # Of equals the first is kept, which should not be a check's.
    for path in sorted(root.glob(f"*/{_SCORES}"), key=lambda path: path.parent.name[0] == "-"):
        with contextlib.suppress(OSError, ValueError):
            if len(ranked := np.array(json.loads(path.read_text()))) == len(best):
                found[path.parent] = ranked
    kept = _best_of(found, objective.workspace.keeps_all)
    return next((path for path, ranked in kept.items() if np.array_equal(ranked, best)), None)


def _best_of(
    folders: dict[Path, NDArray[np.float64]], keeps_all: bool
) -> dict[Path, NDArray[np.float64]]:
    """The best, or the front. The others are removed from the disk, unless it ``keeps_all``."""
    if not folders:
        return folders
    paths, ranked = list(folders), np.array(list(folders.values()))
    rows = _pareto.undominated(ranked).tolist() if ranked.shape[1] > 1 else []
    kept = {paths[row]: ranked[row] for row in sorted(rows) or [first_ranked(ranked.max(axis=1))]}
    for path in () if keeps_all else folders.keys() - kept.keys():
        shutil.rmtree(path, ignore_errors=True)
    return kept
