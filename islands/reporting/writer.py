"""The process that talks to MLflow, and the only code that imports it. See :mod:`.store`."""

import contextlib
import logging
import os
import pickle
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from islands._locks import locked
from islands.reporting import view
from islands.reporting.relocation import ARTIFACTS, adopt_artifacts
from islands.reporting.store import for_sqlalchemy, sqlite_path

_LOCK_SECONDS = 120.0  # for another process to create the store


class Writer:
    """The operations that a :class:`Store` can ask for."""

    def __init__(self) -> None:
        self._opened: Any = None
        self.open_runs: set[str] = set()

    @property
    def _client(self) -> Any:
        if self._opened is None:  # this writer has taken over a run from one that was lost
            with self._alone():
                pass
        return self._opened

    @contextlib.contextmanager
    def _alone(self) -> Iterator[Path | None]:
        """Open the store, and give its file if it has one."""
        import mlflow

        logging.disable(logging.WARNING)
        uri = os.environ["MLFLOW_TRACKING_URI"]
        database = sqlite_path(uri)
        # MLflow creates its tables without a lock, so processes that start together collide.
        with (
            locked(Path(f"{database}.lock"), _LOCK_SECONDS)
            if database
            else contextlib.nullcontext()
        ):
            if database and not self._opened:
                adopt_artifacts(database)
            self._opened = self._opened or mlflow.MlflowClient(for_sqlalchemy(uri))
            yield database

    def latest_experiment(self) -> str:
        """The id of the experiment that has the newest run."""
        with self._alone():
            ids = [each.experiment_id for each in self._client.search_experiments()]
        runs = self._client.search_runs(ids, max_results=1)
        return str(runs[0].info.experiment_id) if runs else "0"

    def save_view(self, experiment_id: str, run_id: str | None = None) -> None:
        """Fit the experiment's saved view to its latest runs, and to that of ``run_id``."""
        runs = [self._client.get_run(run_id)] if run_id else []
        runs += self._client.search_runs([experiment_id], max_results=view.LATEST_RUNS)
        sweeps = f"tags.`{view.SWEPT_TAG}` != ''"
        runs += self._client.search_runs([experiment_id], sweeps, max_results=1)
        value = view.tag_value(view.state_for(runs), int(1000 * time.time()))
        self._client.set_experiment_tag(experiment_id, view.TAG, value)

    def _experiment(self, name: str | None, experiment_id: str | None) -> str:
        with self._alone() as database:
            if name is None:
                found = self._client.get_experiment(experiment_id)
            else:
                found = self._client.get_experiment_by_name(name)
                found = found or self._create_experiment(name, database)
        if found.lifecycle_stage == "deleted":
            raise ValueError(
                f"the experiment {found.name!r} was deleted; restore it, or name another"
            )
        return str(found.experiment_id)

    def _create_experiment(self, name: str, database: Path | None) -> Any:
        from mlflow.exceptions import MlflowException

        try:
            self._client.create_experiment(
                name,
                artifact_location=database and (database.parent / ARTIFACTS).as_uri(),
                tags={"mlflow.experimentKind": "custom_model_development"},
            )
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another client of a server won
                raise
        return self._client.get_experiment_by_name(name)

    def start(
        self, experiment: str | None, experiment_id: str | None, name: str, tags: dict[str, str]
    ) -> tuple[str, str]:
        """Create a run, and return its experiment's id and its own."""
        experiment_id = self._experiment(experiment, experiment_id)
        run_id = self._client.create_run(experiment_id, tags=tags, run_name=name).info.run_id
        parent = tags.get("mlflow.parentRunId")
        first = self._client.get_run(parent or run_id).info.start_time
        self._client.set_tag(run_id, view.ORDER_TAG, view.order(first, None if parent else 0))
        self.open_runs.add(run_id)
        return experiment_id, run_id

    def resume(
        self, experiment: str | None, experiment_id: str | None, run_id: str
    ) -> tuple[str, dict[str, str], int, int] | None:
        """Reopen a run; None if it is gone.

        Returns its experiment's id, its params, and the last steps of its best value and of its
        final numbers. Those of an older run are not at step 0, and MLflow shows the highest step.
        """
        from mlflow.exceptions import MlflowException

        experiment_id = self._experiment(experiment, experiment_id)
        try:
            run = self._client.get_run(run_id)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise
        if run.info.lifecycle_stage != "active" or run.info.experiment_id != experiment_id:
            return None
        self._client.update_run(run_id, status="RUNNING")
        self.open_runs.add(run_id)
        best, final = (
            [metric.step for metric in self._client.get_metric_history(run_id, name)]
            for name in ("hypervolume" if "hypervolume" in run.data.metrics else "best_f", "nfev")
        )
        return experiment_id, dict(run.data.params), max(best, default=-1), max(final, default=0)

    def log(
        self,
        run_id: str,
        params: dict[str, str],
        metrics: list[tuple[str, float, int, int]],
        tags: dict[str, str],
    ) -> None:
        """Log one batch. A metric is (name, value, milliseconds since the epoch, step)."""
        from mlflow.entities import Metric, Param, RunTag

        self._client.log_batch(
            run_id,
            metrics=[Metric(*metric) for metric in metrics],
            params=[Param(*item) for item in params.items()],
            tags=[RunTag(*item) for item in tags.items()],
            synchronous=True,
        )

    def attach(self, run_id: str, files: dict[str, bytes]) -> None:
        """Log artifacts."""
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            self._client.log_artifacts(run_id, folder)

    def attach_picture(self, run_id: str, name: str, arguments: dict[str, Any]) -> None:
        """Draw and log one of ``plots``."""
        from islands.reporting import plots

        self.attach(run_id, {f"{name}.png": getattr(plots, name)(**arguments)})

    def rank_jobs(self, run_id: str, jobs: list[str]) -> None:
        """Number a sweep's runs from the best on. One that is in another store is passed over."""
        first = self._client.get_run(run_id).info.start_time
        for rank, job in enumerate(jobs, 1):
            tags = {view.ORDER_TAG: view.order(first, rank), "rank": str(rank)}
            _outcome(self.log, run_id=job, params={}, metrics=[], tags=tags)

    def end(self, run_id: str, status: str) -> None:
        """Close a run."""
        self.open_runs.discard(run_id)
        self._client.set_terminated(run_id, status)


def _outcome(operation: Callable[..., Any], **arguments: Any) -> tuple[str | None, Any]:
    try:
        return None, operation(**arguments)
    except Exception as error:
        return (str(error).strip() or type(error).__name__).splitlines()[0][:300], None


def serve() -> None:
    """Answer pickled requests on standard input until it closes."""
    # A signal to all of a job's processes must leave this one time to record the job's end.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # MLflow prints links
    writer = Writer()
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            operation, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(_outcome(getattr(writer, operation), **arguments), answers)
            answers.flush()
    for run_id in list(writer.open_runs):
        _outcome(writer.end, run_id=run_id, status="KILLED")
    os._exit(0)  # everything is written, and unloading MLflow takes a second
