"""A sweep in progress: its jobs' outcomes, its MLflow parent run and its final report."""

import shlex
from pathlib import Path

from rich.console import Console

from islands.cli import summary
from islands.reporting.files import write_atomically
from islands.reporting.store import without_password
from islands.reporting.sweep import Outcome, SweepReport
from islands.reporting.tracking import TrackedRun, Tracking


class Sweep:
    """Collects the jobs of one ``islands -m``."""

    def __init__(self, folder: Path, words: list[str]) -> None:
        self._folder = folder
        self._overrides = without_password(shlex.join(word for word in words if "=" in word))
        self._outcomes: list[Outcome] = []
        self._parents: dict[tuple[str | None, str], TrackedRun] = {}

    def parent(self, tracking: Tracking) -> str:
        """The id of the run that the jobs of this store and experiment nest under."""
        key = (tracking.uri, tracking.experiment)
        if key not in self._parents:
            self._parents[key] = TrackedRun(tracking, f"sweep {self._overrides}"[:200])
            self._parents[key].log(params={"overrides": self._overrides})
        return self._parents[key].run_id

    def add(self, outcome: Outcome) -> None:
        """Record a job that has ended."""
        self._outcomes.append(outcome)
        if outcome.result is not None:
            print(f"  {summary.job_line(outcome.result)}", flush=True)

    def finish(self, interrupted: bool) -> None:
        """Print the table, and save it with the plots in the sweep's folder and in MLflow."""
        report = SweepReport(self._outcomes)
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
