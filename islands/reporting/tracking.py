"""Logging runs to MLflow."""

import json
import time
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from scipy.optimize import OptimizeResult

import islands
from islands._checks import SettingError, settle, shown
from islands._session import shared
from islands.archipelago.executor import EventKind
from islands.archipelago.loop import Progress
from islands.reporting import store
from islands.reporting.files import plain, result_json, writable_folder
from islands.reporting.listeners import Listener, Run

# The version of the names and meanings of a run's params, metrics and artifacts.
RUN_FORMAT = 1

_OPEN_SECONDS = 120.0
_FLUSH_SECONDS = 20.0
_BATCH_SECONDS = 5.0
_LONGEST_PARAM = 500
_STATUS = {"interrupted": "KILLED", "no_workers": "FAILED", "retries": "FAILED"}
_FINAL_METRICS = (
    "nfev",
    "nit",
    "nonfinite",
    "evals_per_second",
    "seconds",
    "compute_seconds",
    "migration_seconds",
    "startup_seconds",
    "compile_seconds",
    "baseline_seconds",
    "speedup",
    "evaluation_seconds",
    "utilization",
    "checkpoint_seconds",
    "nfailed",
    "maxcv",
)


class TrackingError(SettingError):
    """The MLflow store cannot be used."""


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """Where and how a run is logged.

    Attributes:
        uri: An MLflow tracking URI, or the path of a ``.db`` file. By default it is
            ``MLFLOW_TRACKING_URI``, else ``mlflow.db`` in the working folder.
        experiment: The experiment's name.
        run_name: By default, the problem and the sizes.
        parent: The id of a run to nest this one under.
        tags: Further tags.
    """

    uri: str | None = None
    experiment: str = "islands"
    run_name: str | None = None
    parent: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("uri", "experiment", "run_name", "parent"):
            value = getattr(self, name)
            if not (isinstance(value, str) and value) and (
                value is not None or name == "experiment"
            ):
                raise SettingError(f"tracking's {name} must be some text, got {shown(value)}")
        settle(self, tags={str(name): str(value) for name, value in self.tags.items()})

    @classmethod
    def parse(cls, tracking: Any) -> "Tracking | None":
        """Read the ``tracking`` argument of ``minimize``."""
        if tracking is None or isinstance(tracking, cls):
            return tracking
        if isinstance(tracking, bool):
            return cls() if tracking else None
        if isinstance(tracking, str):
            return cls(uri=tracking)
        raise SettingError(f"tracking must be a bool, a URI or a Tracking, got {shown(tracking)}")


class TrackedRun:
    """One MLflow run, in the open session. Only creating it and ending it wait for MLflow."""

    def __init__(self, tracking: Tracking, name: str, earlier: str | None = None) -> None:
        """Go on with the run whose id is ``earlier``, if the experiment has it."""
        self.uri = store.resolve_uri(tracking.uri)
        if database := store.sqlite_path(self.uri):
            writable_folder("tracking", database.parent)
        self._store = shared(("mlflow", self.uri), lambda: store.opened(self.uri))
        self._sent: list[Future[Any]] = []
        self._failure: BaseException | None = None
        tags = {
            **tracking.tags,
            "islands.version": islands.__version__,
            "islands.format_version": str(RUN_FORMAT),
            "mlflow.source.name": "islands",
            **({"mlflow.parentRunId": tracking.parent} if tracking.parent else {}),
        }
        name = tracking.run_name or name
        self._params: dict[str, str] = {}
        self.last_step = -1
        try:
            where = {"experiment": tracking.experiment}
            if earlier and (found := self._ask("resume", run_id=earlier, **where)):
                self.run_id, (self.experiment_id, self._params, self.last_step) = earlier, found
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
        texts = {name: str(value) for name, value in (params or {}).items()}
        for name, value in (params or {}).items():
            if len(texts[name]) > _LONGEST_PARAM:
                self.send(
                    "attach", files={f"{name}.json": json.dumps(value, default=repr).encode()}
                )
                texts[name] = f"see the artifact {name}.json"
        now = int(1000 * time.time())
        stamped = [(name, float(value), now, int(step)) for name, value, step in metrics]
        # A param cannot change, so what a resumed run does differently is a tag.
        changed = {f"resumed.{k}": v for k, v in texts.items() if self._params.get(k, v) != v}
        texts = {name: text for name, text in texts.items() if name not in self._params}
        self.send("log", params=texts, metrics=stamped, tags={**changed, **(tags or {})})

    def end(self, status: str) -> None:
        """Close the run, waiting a bounded time. Whatever MLflow missed is a warning."""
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


class Tracker(Listener):
    """Logs a run's settings, its best value by iteration, its times and its plot."""

    def __init__(self, run: Run, tracking: Tracking, estimates_speedup: bool = True) -> None:
        self._run, self._tracking = run, tracking
        self._estimates_speedup = estimates_speedup
        self._news: list[str] = []
        self._counts: dict[str, int] = {}
        self._status = "FAILED"

    def __enter__(self) -> "Tracker":
        notes = self._run.notes
        self._tracked = TrackedRun(self._tracking, self._run.title, notes.get("mlflow_run_id"))
        notes["mlflow_run_id"], self._logged_through = self._tracked.run_id, self._tracked.last_step
        self._tracked.log(params=self._run.parameters())
        self._last_batch = time.monotonic()
        return self

    def progressed(self, progress: Progress) -> None:
        """Send what has befallen the workers, and every few seconds the new part of the history."""
        incidents = progress.incidents
        counts = {
            name: getattr(incidents, name) for name in ("workers", "losses", "joins", "replayed")
        }
        counts["n_islands"] = progress.n_islands
        if counts != self._counts:
            self._counts = counts
            self._tracked.log(
                metrics=[(name, count, progress.nit) for name, count in counts.items()]
            )
        events = [event for event in incidents.events if event.kind is not EventKind.PLACEMENT]
        self._news += [f"iteration {progress.nit}: {event.text}\n" for event in events]
        if time.monotonic() - self._last_batch >= _BATCH_SECONDS:
            # The latest iteration may be continued, and MLflow would keep both of its values.
            self._log_history(progress.history[progress.history["iteration"] < progress.nit])

    def interrupted(self, result: OptimizeResult) -> None:
        """Mark the run as killed, with what is known. If there is time, the rest follows."""
        self._tracked.send("end", status="KILLED")
        self._tracked.log(tags={"stop": result.stop, "message": result.message})
        self._log_history(result.history[:-1])
        self._tracked.send("attach", files={"result.json": result_json(result, self._run).encode()})

    def finished(self, result: OptimizeResult) -> None:
        """Send the rest, and add the run's ids to the result."""
        tracked, run = self._tracked, self._run
        self._log_history(result.history)
        tracked.log(
            params={"workers": result.workers},
            metrics=[
                (name, result[name], result.nit)
                for name in _FINAL_METRICS
                if result.get(name) is not None
            ],
            tags={"stop": result.stop, "message": result.message},
        )
        if isinstance(result.x, dict):
            tracked.log(tags={"x": json.dumps(plain(result.x))[:_LONGEST_PARAM]})
        if result.speedup is not None:
            tracked.log(tags={"speedup": "measured"})
        elif self._estimates_speedup and not run.objective.problem and result.seconds:
            tracked.log(
                metrics=[("speedup", result.evaluation_seconds / result.seconds, result.nit)],
                tags={"speedup": "estimate: the evaluations' summed time over the run's"},
            )
        tracked.send("attach", files={"result.json": result_json(result, run).encode()})
        if wins := result.get("meme_wins"):
            tracked.log(
                metrics=[(f"wins.{meme}", count, result.nit) for meme, count in wins.items()]
            )
        if self._news:
            tracked.send("attach", files={"incidents.txt": "".join(self._news).encode()})
        tracked.send("attach_convergence", history=result.history, f_opt=run.f_opt, title=run.title)
        self._status = _STATUS.get(result.stop, "FINISHED")
        result.update(mlflow_experiment_id=tracked.experiment_id, mlflow_run_id=tracked.run_id)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None:
            self._tracked.log(tags={"message": f"{type(error).__name__}: {error}"[:_LONGEST_PARAM]})
            self._status = "FAILED" if isinstance(error, Exception) else "KILLED"
        self._tracked.end(self._status)

    def _log_history(self, history: Any) -> None:
        rows = history[history["iteration"] > self._logged_through]
        if len(rows):
            self._tracked.log(metrics=[("best_f", r["best_f"], r["iteration"]) for r in rows])
            self._logged_through = int(rows["iteration"][-1])
        self._last_batch = time.monotonic()
