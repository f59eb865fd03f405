"""A sweep in progress: its jobs' outcomes, its MLflow parent run and its final report."""

import hashlib
import re
import shlex
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from rich.console import Console

from islands.cli import summary
from islands.reporting.files import writable_folder, write_atomically
from islands.reporting.store import without_password
from islands.reporting.sweep import Outcome, SweepReport
from islands.reporting.tracking import TrackedRun, Tracking


class Sweep:
    """Collects the jobs of one ``islands -m``."""

    def __init__(self, folder: Path, words: list[str], params: list[str]) -> None:
        """``params`` are the keys that a config sweeps, beside those in ``words``."""
        typed = [word for word in words if "=" in word and not word.startswith("-")]
        parsed = OverridesParser.create().parse_overrides(typed)
        self._swept = [each.key_or_group for each in parsed if each.is_sweep_override()] + params
        self._folder = folder
        self._overrides = without_password(shlex.join(typed))
        self._outcomes: list[Outcome] = []
        self._parents: dict[tuple[str | None, str], TrackedRun] = {}

    def parent(self, tracking: Tracking, checkpoints: Path | None) -> str:
        """The id of the run that the jobs of this store and experiment nest under.

        It is noted beside the jobs' checkpoints, so that a relaunch goes on under the same one.
        """
        key = (tracking.uri, tracking.experiment)
        if key not in self._parents:
            note = checkpoints and writable_folder("checkpoint", checkpoints) / "mlflow_parent"
            earlier = note.read_text().strip() if note and note.exists() else None
            run = self._parents[key] = TrackedRun(
                tracking, f"sweep {self._overrides}"[:200], earlier
            )
            run.log(params={"overrides": self._overrides})
            if note:
                write_atomically(note, run.run_id.encode())
        return self._parents[key].run_id

    def checkpoint_of(self, outcome: Outcome, checkpoints: Path) -> Path:
        """A folder of the job's own, named after its swept values."""
        swept = sorted(f"{key}={outcome.overrides.get(key)}" for key in self._swept)
        readable = re.sub(r"[^\w=.,-]", "_", ",".join(swept))[:100]
        return checkpoints / f"{readable}-{hashlib.sha256(str(swept).encode()).hexdigest()[:8]}"

    def add(self, outcome: Outcome) -> None:
        """Record a job that has ended, or is yet to run."""
        self._outcomes.append(outcome)
        self.announce(outcome)

    @staticmethod
    def announce(outcome: Outcome, prefix: str = "") -> None:
        """Print a job's result, if it has one."""
        if outcome.result is not None:
            outcome.result.evaluations = None  # they are on disk, and a sweep has many jobs
            print(f"  {prefix}{summary.job_line(outcome.result)}", flush=True)

    def finish(self, interrupted: bool) -> None:
        """Print the table, and save it with the plots in the sweep's folder and in MLflow."""
        report = SweepReport([each for each in self._outcomes if each.result or each.error])
        files = report.files()
        for name, content in files.items():
            write_atomically(self._folder / name, content)
        console = Console(highlight=False)
        if not console.is_terminal:
            console.width = 200
        if self._outcomes:
            console.print(report.table())
        print(f"Saved in   {summary.near(self._folder)}: {', '.join(files)}")
        failed = any(outcome.error for outcome in self._outcomes)
        for parent in self._parents.values():
            parent.send("attach", files=files)
            parent.end("KILLED" if interrupted else "FAILED" if failed else "FINISHED")
            print(summary.dashboard_hint(parent.uri, parent.experiment_id))
