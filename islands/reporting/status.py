"""``status.json``, from which ``islands status`` tells another terminal how a run is doing."""

import contextlib
import json
import os
import socket
import threading
import time
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from islands.analysis.study import STATUS_FILE
from islands.archipelago.progress import Progress
from islands.reporting.files import finite, plain, write_atomically
from islands.reporting.listeners import Listener, Run
from islands.reporting.live import BestPoint, Pace

STATUS_FORMAT = 1

_BEAT_SECONDS = 1.0
_MOST_SAMPLES = 400  # of the timeline
_OF_THE_RESULT = (
    "fun fun_error outputs hypervolume nfev nfailed stop message success standard_errors run_ends"
).split()


class StatusFile(Listener):
    """Rewrites the file in each of ``folders`` every second, even during a long evaluation.

    The *timeline* has rows of the run's seconds, and the workers' seconds and busy seconds by then.
    """

    def __init__(self, run: Run, problem: dict[str, Any], folders: list[Path]) -> None:
        self._run, self._folders = run, folders
        self._pace, self._best = Pace(run), BestPoint(run)
        self._timeline: list[list[float]] = []
        self._spacing = 0.05  # of its rows, in seconds
        self._fields: dict[str, Any] = {
            "format_version": STATUS_FORMAT,
            "title": run.title,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "began": time.time(),
            "state": "running",
            "max_evals": run.setup.limits.max_evals,
            "problem": finite(problem),
        }
        self._is_over = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "StatusFile":
        paths = [folder / STATUS_FILE for folder in self._folders]
        self._earlier = {path: path.read_bytes() for path in paths if os.access(path, os.R_OK)}
        self._heart.start()
        return self

    def stage(self, name: str) -> None:
        """Note what the run is busy with."""
        self._fields = self._fields | {"stage": name}

    def progressed(self, progress: Progress) -> None:
        """Note the counts, the best point and the time that is left."""
        done, seconds_left = self._pace.of(progress)
        if (
            progress.stop
            or not self._timeline
            or progress.seconds >= self._timeline[-1][0] + self._spacing
        ):
            self._timeline.append(
                [progress.seconds, progress.worker_seconds, progress.evaluation_seconds]
            )
        if len(self._timeline) > _MOST_SAMPLES:
            self._timeline, self._spacing = (
                self._timeline[::2],
                progress.seconds / _MOST_SAMPLES * 2,
            )
        self._fields = (
            self._fields
            | self._best.of(progress)
            | {
                "nfev": progress.nfev,
                "nfailed": progress.failed,
                "done": done,
                "ends": None if seconds_left is None else time.time() + seconds_left,
                "workers": progress.incidents.workers,
                "utilization": progress.utilization,
                "timeline": self._timeline.copy(),
            }
        )

    def finished(self, result: OptimizeResult) -> None:
        """Note the outcome. The file is then up to date for the other listeners."""
        fields = {name: result[name] for name in _OF_THE_RESULT if name in result}
        fields |= {
            "x": plain(result.x, self._run.objective.space),
            "state": "finished",
            "ends": None,
        }
        self._end(fields)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if not self._is_over.is_set():
            self._end({"state": "failed", "message": f"{type(error).__name__}: {error}"[:500]})
        if error is not None and "nfev" not in self._fields:  # a refused call changes no folder
            for path, content in self._earlier.items():
                with contextlib.suppress(OSError):
                    write_atomically(path, content)

    def _end(self, fields: dict[str, Any]) -> None:
        self._is_over.set()
        self._heart.join()
        self._fields = self._fields | fields
        self._write()

    def _beat(self) -> None:
        while not self._is_over.wait(
            _BEAT_SECONDS if "nfev" in self._fields else _BEAT_SECONDS / 4
        ):
            self._write()

    def _write(self) -> None:
        text = json.dumps(finite(self._fields | {"updated": time.time()}), default=repr)
        for folder in self._folders:
            with contextlib.suppress(OSError):  # whatever writes the results there says so
                write_atomically(folder / STATUS_FILE, text.encode())
