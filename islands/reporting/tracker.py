"""The listener that logs a run to MLflow."""

import json
import math
import time
from typing import Any

from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from islands.archipelago.executor import EventKind
from islands.archipelago.loop import Progress
from islands.reporting.files import plain, result_json
from islands.reporting.listeners import Listener, Run
from islands.reporting.tracked_run import LONGEST_PARAM, TrackedRun
from islands.reporting.tracking import Tracking
from islands.reporting.view import DECADES

_BATCH_SECONDS = 5.0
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
    "fun_error",
)


def curves(history: NDArray[Any], f_opt: float | None) -> list[tuple[str, float, int]]:
    """Rows of a history as metrics. MLflow's charts have the step on their x axis."""
    steps = {"best_f": "iteration", "best_f_by_evaluations": "evaluations"}
    metrics = [(name, row["best_f"], row[step]) for name, step in steps.items() for row in history]
    gaps = zip(history["best_f"] - (f_opt or 0.0), history["iteration"], strict=True)
    return metrics + [(DECADES, math.log10(gap), step) for gap, step in gaps if 0 < gap < math.inf]


class Tracker(Listener):
    """Logs a run's settings, the course of its best value, its times and its plot."""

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
            changed = [name for name in counts if counts[name] != self._counts.get(name)]
            is_first = not self._counts and self._logged_through < 0
            step = 0 if is_first else progress.nit
            self._tracked.log(metrics=[(name, counts[name], step) for name in changed])
            self._counts = counts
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
                (name, result[name], tracked.final_step)
                for name in _FINAL_METRICS
                if result.get(name) is not None
            ],
            tags={"stop": result.stop, "message": result.message},
        )
        if isinstance(result.x, dict):
            tracked.log(tags={"x": json.dumps(plain(result.x))[:LONGEST_PARAM]})
        if result.speedup is not None:
            tracked.log(tags={"speedup": "measured"})
        elif self._estimates_speedup and not run.objective.problem and result.seconds:
            estimate = result.evaluation_seconds / result.seconds
            tracked.log(
                metrics=[("speedup", estimate, tracked.final_step)],
                tags={"speedup": "estimate: the evaluations' summed time over the run's"},
            )
        tracked.send("attach", files={"result.json": result_json(result, run).encode()})
        if wins := result.get("meme_wins"):
            tracked.log(
                metrics=[
                    (f"wins.{meme}", count, tracked.final_step) for meme, count in wins.items()
                ]
            )
        if self._news:
            tracked.send("attach", files={"incidents.txt": "".join(self._news).encode()})
        tracked.send(
            "attach_convergence", history=result.history, f_opt=run.f_opt, title=run.caption(result)
        )
        self._status = _STATUS.get(result.stop, "FINISHED")
        result.update(mlflow_experiment_id=tracked.experiment_id, mlflow_run_id=tracked.run_id)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None:
            self._tracked.log(tags={"message": f"{type(error).__name__}: {error}"[:LONGEST_PARAM]})
            self._status = "FAILED" if isinstance(error, Exception) else "KILLED"
        self._tracked.end(self._status)

    def _log_history(self, history: Any) -> None:
        rows = history[history["iteration"] > self._logged_through]
        if len(rows):
            self._tracked.log(metrics=curves(rows, self._run.f_opt))
            self._logged_through = int(rows["iteration"][-1])
        self._last_batch = time.monotonic()
