"""One MLflow run, as its owner sees it."""

import json
import time
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

import islands
from islands._session import shared
from islands.reporting import store
from islands.reporting.files import writable_folder
from islands.reporting.tracking import Tracking, TrackingError

# The version of the names and meanings of a run's params, metrics and artifacts.
RUN_FORMAT = 1
LONGEST_PARAM = 500

_OPEN_SECONDS = 120.0
_FLUSH_SECONDS = 20.0


class TrackedRun:
    """One MLflow run, in the open session. Only creating it and ending it wait for MLflow."""

    def __init__(self, tracking: Tracking, name: str, earlier: str | None = None) -> None:
        """Go on with the run whose id is ``earlier``, if the experiment has it."""
        self.uri, experiment, experiment_id, self._parent = tracking.destination()
        if database := store.sqlite_path(self.uri):
            writable_folder("tracking", database.parent)
        self._is_job = tracking.parent is not None
        self._store = shared(("mlflow", self.uri), lambda: store.opened(self.uri))
        self._sent: list[Future[Any]] = []
        self._failure: BaseException | None = None
        tags = {
            **tracking.tags,
            "islands.version": islands.__version__,
            "islands.format_version": str(RUN_FORMAT),
            "mlflow.source.name": "islands",
            **({"mlflow.parentRunId": self._parent} if self._parent else {}),
        }
        name = tracking.run_name or name
        self._params: dict[str, str] = {}
        self.last_step = -1  # of the best value
        # A number that stands alone is logged at step 0, so that MLflow draws it as a bar.
        self.final_step = 0
        try:
            where = {"experiment": experiment, "experiment_id": experiment_id}
            if earlier and (found := self._ask("resume", run_id=earlier, **where)):
                self.run_id = earlier
                self.experiment_id, self._params, self.last_step, self.final_step = found
            else:
                self.experiment_id, self.run_id = self._ask("start", name=name, tags=tags, **where)
        except store.StoreError as error:
            raise TrackingError(f"cannot log to MLflow at {self._shown_uri}: {error}") from None

    def _ask(self, operation: str, **arguments: Any) -> Any:
        return self._store.wait(self._store.send(operation, **arguments), _OPEN_SECONDS)

    @property
    def _shown_uri(self) -> str:
        return store.without_password(self.uri)

    def send(self, operation: str, **arguments: Any) -> None:
        """Queue an operation of the writer on this run."""
        self._collect()
        self._sent.append(self._store.send(operation, run_id=self.run_id, **arguments))

    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Iterable[tuple[str, float, int]] = (),
        tags: Mapping[str, str] | None = None,
    ) -> None:
        """Queue a batch. A metric is (name, value, step). A long param becomes an artifact."""
        texts = {name: store.without_password(str(value)) for name, value in (params or {}).items()}
        for name, value in (params or {}).items():
            if len(texts[name]) > LONGEST_PARAM:
                content = store.without_password(json.dumps(value, default=repr))
                self.send("attach", files={f"{name}.json": content.encode()})
                texts[name] = f"see the artifact {name}.json"
        now = int(1000 * time.time())
        stamped = [(name, float(value), now, int(step)) for name, value, step in metrics]
        # A param cannot change, so what a resumed run does differently is a tag.
        changed = {f"resumed.{k}": v for k, v in texts.items() if self._params.get(k, v) != v}
        texts = {name: text for name, text in texts.items() if name not in self._params}
        self.send("log", params=texts, metrics=stamped, tags={**changed, **(tags or {})})

    def refresh_view(self) -> None:
        """Queue an update of the experiment's saved view. It is no loss if that fails."""
        self._store.send("save_view", experiment_id=self.experiment_id, run_id=self.run_id)

    def end(self, status: str) -> None:
        """Close the run, waiting a bounded time. Whatever MLflow missed is a warning."""
        if not self._is_job:  # a sweep does it once, for all of its jobs
            self.refresh_view()
        for _ in range(2):
            self.send("end", status=status)
            try:
                self._store.wait(self._sent[-1], _FLUSH_SECONDS)
            except store.StoreError as error:
                self._failure = self._failure or error
                if isinstance(error, store.WriterLostError):  # a new one can still close the run
                    continue
            break
        self._collect()
        if self._failure:
            message = f"the MLflow run at {self._shown_uri} is incomplete: {self._failure}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _collect(self) -> None:
        while self._sent and self._sent[0].done():
            failure = self._sent.pop(0).exception()
            self._failure = self._failure or failure
