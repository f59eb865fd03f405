"""The listener that logs a run to MLflow."""

import datetime
import json
import math
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from islands.archipelago.executor import EventKind
from islands.archipelago.history import ROW
from islands.archipelago.progress import Progress
from islands.reporting.files import finite, pictures_of, plain, result_json, tables_of
from islands.reporting.listeners import Listener, Run
from islands.reporting.live import BestPoint, Pace
from islands.reporting.tracked_run import LONGEST_PARAM, TrackedRun
from islands.reporting.tracking import Tracking
from islands.reporting.view import DECADES, SIGNED

_BATCH_SECONDS = 3.0
_LONGEST_TAG = 5_000  # that older MLflow servers take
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


def curves(history: NDArray[Any], run: Run, has_negative: bool) -> list[tuple[str, float, int]]:
    """Rows of a history as metrics. MLflow's charts have the step on their x axis."""
    series = {"hypervolume" if run.objective.has_several else "best_f": history["best_f"]}
    if not (run.objective.has_several or has_negative):
        gaps = history["best_f"] - (run.f_opt or 0.0)
        series[DECADES] = np.log10(np.where((gaps > 0) & (gaps < np.inf), gaps, np.nan))
    metrics = [
        (name + suffix, value, step)
        for name, values in series.items()
        for suffix, steps in (("", "iteration"), ("_by_evaluations", "evaluations"))
        for value, step in zip(values.tolist(), history[steps].tolist(), strict=True)
        if name != DECADES or value == value
    ]
    signed = history[np.isfinite(history["best_f"])] if has_negative else ()
    return metrics + [(SIGNED, row["best_f"], row["evaluations"]) for row in signed]


def best_text(value: float) -> str:
    """The tag ``best``: enough digits to tell runs apart, and always its exponent."""
    return f"{value:.4e}" if 0 < abs(value) < 1e-3 or abs(value) >= 1e9 else f"{value:.10g}"


class Tracker(Listener):
    """Logs a run's settings, its course, its times and its files. ``report`` is a file's path."""

    def __init__(
        self,
        run: Run,
        tracking: Tracking,
        estimates_speedup: bool = True,
        report: Path | None = None,
    ) -> None:
        self._run, self._tracking, self._report = run, tracking, report
        self._estimates_speedup = estimates_speedup
        self._pace, self._best = Pace(run), BestPoint(run)
        self._news: list[str] = []
        self._counts: dict[str, int] = {}
        self._status = "FAILED"
        self._shown: tuple[float, int] = math.nan, -1  # the last live value, and its iteration
        self._has_negative = self._is_in_view = False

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
            self._log_present(progress)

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
        value = result.history["best_f"].item(-1)
        if self._shown[1] >= result.nit:  # MLflow shows the value of the highest step
            self._log_value(value, self._shown[1], result.tried)
        tracked.log(
            params={"workers": result.workers},
            metrics=[
                (name, result[name], tracked.final_step)
                for name in _FINAL_METRICS
                if result.get(name) is not None
            ],
            tags={"stop": result.stop, "message": result.message},
        )
        point, done = plain(result.x, run.objective.space), _done(result.nfev, result.nfailed)
        tracked.log(tags={"best": best_text(value), "x": _point_text(point), "progress": done})
        self._log_speedup(result)
        files = {
            "result.json": result_json(result, run).encode(),
            "x.json": json.dumps(finite(point)).encode(),
        }
        files |= {name: data for name, data in tables_of(result, run) if name != "history.csv"}
        if self._report and self._report.is_file():
            files[self._report.name] = self._report.read_bytes()
        tracked.send("attach", files=files)
        if wins := result.get("meme_wins"):
            tracked.log(
                metrics=[
                    (f"wins.{meme}", count, tracked.final_step) for meme, count in wins.items()
                ]
            )
        if self._news:
            tracked.send("attach", files={"incidents.txt": "".join(self._news).encode()})
        for name, arguments in pictures_of(result, run).items():
            tracked.send("attach_picture", name=name, arguments=arguments)
        self._status = _STATUS.get(result.stop, "FINISHED")
        result.update(mlflow_experiment_id=tracked.experiment_id, mlflow_run_id=tracked.run_id)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is not None:
            self._tracked.log(tags={"message": f"{type(error).__name__}: {error}"[:LONGEST_PARAM]})
            self._status = "FAILED" if isinstance(error, Exception) else "KILLED"
        self._tracked.end(self._status)

    def _log_present(self, progress: Progress) -> None:
        """The best value within the iteration that is under way, its point, and the counts."""
        (_, seconds_left), best = self._pace.of(progress), self._best.of(progress)
        left = (
            ""
            if seconds_left is None
            else f", {datetime.timedelta(seconds=round(seconds_left))} left"
        )
        tags = {"progress": _done(progress.nfev, progress.failed) + left}
        counts = {"nfev": progress.nfev, "nfailed": progress.failed}
        if not self._is_in_view:  # so that the view has the columns of a run that is going on
            self._is_in_view = True
            self._tracked.refresh_view()
        if best and progress.fun != self._shown[0]:
            tags |= {"best": best_text(progress.fun), "x": _point_text(best["x"])}
            is_known_later = self._run.objective.has_several and not self._run.objective.reference
            if not (is_known_later or progress.fun in progress.history["best_f"][-1:]):
                self._log_value(progress.fun, progress.nit + 1, progress.tried)
        metrics = [(name, count, self._tracked.final_step) for name, count in counts.items()]
        self._tracked.log(metrics=metrics, tags=tags)

    def _log_value(self, value: float, iteration: int, evaluations: int) -> None:
        self._shown = value, iteration
        self._log_rows(np.array([(iteration, evaluations, value)], ROW))

    def _log_rows(self, rows: NDArray[Any]) -> None:
        self._has_negative |= self._run.f_opt is None and bool((rows["best_f"] < 0).any())
        self._tracked.log(metrics=curves(rows, self._run, self._has_negative))

    def _log_speedup(self, result: OptimizeResult) -> None:
        tracked, speedup = self._tracked, result.speedup
        if speedup is not None:
            tags = {"speedup": "measured", "speed-up": f"{speedup:.2f}"}
            tracked.log(metrics=[("measured_speedup", speedup, tracked.final_step)], tags=tags)
        elif self._estimates_speedup and not self._run.objective.problem and result.seconds:
            speedup = result.evaluation_seconds / result.seconds
            tags = {"speedup": "estimate: the evaluations' summed time over the run's"}
            tags["speed-up"] = f"{speedup:.2f} (estimate)"
            tracked.log(metrics=[("speedup", speedup, tracked.final_step)], tags=tags)

    def _log_history(self, history: Any) -> None:
        rows = history[history["iteration"] > self._logged_through]
        if len(rows):
            self._log_rows(rows)
            self._logged_through = int(rows["iteration"][-1])
        self._last_batch = time.monotonic()


def _done(evaluations: int, failed: int) -> str:
    return f"{evaluations:,} done" + f", {failed:,} failed" * bool(failed)


def _point_text(point: Any) -> str:
    text = json.dumps(finite(point))
    return text if len(text) <= _LONGEST_TAG else "see the artifact x.json"
