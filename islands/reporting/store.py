"""The caller's side of an MLflow store.

MLflow runs in a process of its own (:mod:`.writer`). Its import takes seconds, changes logging and
the environment, and starts telemetry; and a slow server must not slow a run.
"""

import contextlib
import os
import pickle
import queue
import re
import subprocess
import threading
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

from islands._checks import SettingError
from islands.runtime.transport import children

# Left to itself, MLflow calls its makers' hosts.
MLFLOW_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
}
# With MLflow's own defaults, one call to a dead server blocks for minutes.
_PATIENCE = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
}
_SQLITE = "sqlite:///"

#: The user and password of a URI. A password that nobody has escaped may hold / and @.
CREDENTIALS = re.compile(r"(?<=://)([^\s/:]*:(?!\d+[/,])(?:(?!://)\S)*|[^\s/,]+)@")
#: The name of the saved view that :mod:`.view` builds.
VIEW = "islands"


class StoreError(RuntimeError):
    """MLflow failed, or did not answer in time."""


class WriterLostError(StoreError):
    """The writer process ended before it answered."""


def resolve_uri(uri: str | None, folder: Path | None = None) -> str:
    """``uri``, else ``MLFLOW_TRACKING_URI``, else ``mlflow.db``, from ``folder``."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or "mlflow.db"
    if uri.endswith((".db", ".sqlite")) and "://" not in uri:
        uri = _SQLITE + uri
    path = sqlite_path(uri, folder)
    if path is not None and "?" in str(path) and "?" not in uri:
        raise SettingError(f"SQLite cannot open {path}, since the path has a '?'; set another URI")
    return uri if path is None else _SQLITE + str(path)


def sqlite_path(uri: str, folder: Path | None = None) -> Path | None:
    """The file of an SQLite store."""
    if not uri.startswith(_SQLITE):
        return None
    return (folder or Path.cwd()) / Path(uri.removeprefix(_SQLITE)).expanduser()


def for_sqlalchemy(uri: str) -> str:
    """``uri`` as the installed SQLAlchemy must be given it: from 2.1 on, that unquotes a path."""
    if "%" not in uri or not uri.startswith(_SQLITE):
        return uri
    from sqlalchemy import make_url  # slow to import

    return uri.replace("%", "%25") if make_url(_SQLITE + "%25").database == "%" else uri


def without_password(text: str) -> str:
    """``text`` fit to be shown, if it holds a URI."""
    return CREDENTIALS.sub("", text)


def runs_table_url(server: str, experiment_id: str, has_view: bool = True) -> str:
    """The page of an experiment's runs. Without a workflow type, MLflow opens on its traces."""
    page = f"/#/experiments/{experiment_id}/runs?workflowType=machine_learning"
    return without_password(server).rstrip("/") + page + f"&viewStateShareKey={VIEW}" * has_view


class Store:
    """Sends requests to the writer process, in order, and never waits unless asked to."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self._process: subprocess.Popen[bytes] | None = None

    def send(self, operation: str, **arguments: Any) -> futures.Future[Any]:
        """Call a method of :class:`.writer.Writer`."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._start()
        answer: futures.Future[Any] = futures.Future()
        self._requests.put((answer, (operation, arguments)))
        return answer

    def wait(self, answer: futures.Future[Any], seconds: float) -> Any:
        """The answer's value. A writer that is this late is ended, with all that it had to do."""
        try:
            return answer.result(seconds)
        except futures.TimeoutError:
            self.close(0)
            raise StoreError(f"no answer in {seconds:g} s") from None
        except WriterLostError:
            self.close(0)  # so that the next request starts another
            raise

    def close(self, seconds: float = 10.0) -> None:
        """End the writer. It marks the runs that are still open as killed."""
        process, self._process = self._process, None
        if process is None:
            return
        self._requests.put(None)
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    def _start(self) -> None:
        database = sqlite_path(self.uri)
        self._process = subprocess.Popen(
            children.command("islands.reporting.writer", "serve"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=database.parent if database else None,
            env={**_PATIENCE, **os.environ, **MLFLOW_ENVIRONMENT, "MLFLOW_TRACKING_URI": self.uri},
            start_new_session=True,  # Ctrl-C is for the run, which still has its end to log
        )
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(self._process, self._requests), daemon=True).start()


def _relay(process: Any, requests: queue.SimpleQueue[Any]) -> None:
    for answer, request in iter(requests.get, None):
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            failure, value = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            answer.set_exception(WriterLostError("the MLflow process has ended"))
            continue
        if failure:
            answer.set_exception(StoreError(without_password(failure)))
        else:
            answer.set_result(value)
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            pipe.close()


@contextlib.contextmanager
def opened(uri: str) -> Iterator[Store]:
    """A store that is closed afterwards."""
    with contextlib.closing(Store(uri)) as store:
        yield store
