"""Repairing an SQLite store that was copied elsewhere. MLflow keeps its artifacts' paths whole."""

import contextlib
import sqlite3
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

#: The folder of a store's artifacts, beside its file.
ARTIFACTS = "mlartifacts"


def adopt_artifacts(database: Path) -> None:
    """Point each experiment whose artifacts came along with ``database`` at their new place."""
    folder = database.parent / ARTIFACTS
    here = folder.as_uri()
    # A store that is new, read-only or no store at all is left as it is.
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(f"{database.as_uri()}?mode=rw", uri=True)) as store,
        store,
    ):
        for number, old in list(store.execute(_EXPERIMENTS)):
            path = Path(url2pathname(urlsplit(old or "").path))
            if old == here or path.name != ARTIFACTS or not old.startswith("file:"):
                continue
            runs = [run for (run,) in store.execute(_RUNS, [number]) if (folder / run).is_dir()]
            store.executemany(_MOVE_RUN, [(f"{here}/{run}/artifacts", run) for run in runs])
            if runs:
                store.execute(_MOVE_EXPERIMENT, (here, number))


_EXPERIMENTS = "SELECT experiment_id, artifact_location FROM experiments"
_RUNS = "SELECT run_uuid FROM runs WHERE experiment_id = ?"
_MOVE_RUN = "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?"
_MOVE_EXPERIMENT = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
