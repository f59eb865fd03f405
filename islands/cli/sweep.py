"""A sweep in progress: its jobs' outcomes, its MLflow parent run and its final report."""

import hashlib
import pickle
import re
import shutil
from pathlib import Path
from typing import Any

from rich.console import Console

from islands.cli import summary
from islands.cli.sweep_plan import Plan
from islands.reporting.files import writable_folder, write_atomically
from islands.reporting.store import without_password
from islands.reporting.sweep import Outcome, SweepReport
from islands.reporting.tracked_run import TrackedRun
from islands.reporting.tracking import Tracking
from islands.reporting.view import SWEPT_TAG

_LONGEST_NAME = 200


class Sweep:
    """Collects the jobs of one ``islands -m``.

    A launcher's workers get a copy of it, and hand their outcomes back through its folder.
    """

    def __init__(self, folder: Path, plan: Plan) -> None:
        self.plan = plan
        self._folder = folder
        self._handed_in = folder / ".outcomes"
        shutil.rmtree(self._handed_in, ignore_errors=True)
        self._outcomes: list[Outcome] = []
        self._parent_ids: dict[tuple[str | None, str], str] = {}
        self._parents: list[TrackedRun] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_parents": [], "_outcomes": []}

    def parent(self, tracking: Tracking, checkpoints: Path | None) -> str:
        """The id of the run that the jobs of this store and experiment nest under.

        It is noted beside the jobs' checkpoints, so that a relaunch goes on under the same one.
        """
        key = (tracking.uri, tracking.experiment)
        if key not in self._parent_ids:
            note = checkpoints and writable_folder("checkpoint", checkpoints) / "mlflow_parent"
            earlier = note.read_text().strip() if note and note.exists() else None
            name = without_password(f"sweep {self.plan.name}")[:_LONGEST_NAME]
            run = TrackedRun(tracking, name, earlier)
            run.log(
                params={"overrides": without_password(self.plan.overrides)},
                tags={SWEPT_TAG: " ".join(self.plan.swept)},
            )
            run.refresh_view()
            if note:
                write_atomically(note, run.run_id.encode())
            self._parents.append(run)
            self._parent_ids[key] = run.run_id
        return self._parent_ids[key]

    def checkpoint_of(self, outcome: Outcome, checkpoints: Path) -> Path:
        """A folder of the job's own, named after its swept values."""
        swept = sorted(f"{key}={outcome.overrides.get(key)}" for key in self.plan.swept)
        readable = re.sub(r"[^\w=.,-]", "_", ",".join(swept))[:100]
        return checkpoints / f"{readable}-{hashlib.sha256(str(swept).encode()).hexdigest()[:8]}"

    def add(self, outcome: Outcome, is_elsewhere: bool) -> None:
        """Record a job that has ended, or is yet to run."""
        self.announce(outcome, is_out_of_turn=is_elsewhere)
        if is_elsewhere:
            self._handed_in.mkdir(exist_ok=True)
            write_atomically(self._handed_in / f"{outcome.number}.pickle", pickle.dumps(outcome))
        else:
            self._outcomes.append(outcome)

    @staticmethod
    def announce(outcome: Outcome, is_out_of_turn: bool) -> None:
        """Print a job's result, if it has one."""
        if outcome.result is not None:
            # They are on disk or of no more use, and a sweep has many jobs.
            outcome.result.update(evaluations=None, population=None, population_energies=None)
            prefix = f"#{outcome.number} {outcome.name}: " if is_out_of_turn else ""
            print(f"  {prefix}{summary.job_line(outcome.result, outcome.executor)}", flush=True)

    def has_begun(self) -> bool:
        """Whether any job has been run."""
        return bool(self._outcomes) or self._handed_in.exists()

    def abandon(self) -> None:
        """Close a sweep that ran no job."""
        for parent in self._parents:
            parent.end("FAILED")

    def finish(self, interrupted: bool) -> bool:
        """Print and save the table and the plots, and return whether every job succeeded."""
        outcomes = self._collected()
        report = SweepReport([each for each in outcomes if each.result or each.error])
        files = report.files()
        self._folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(self._folder / name, content)
        console = Console(highlight=False)
        if not console.is_terminal:
            console.width = 200
        if outcomes:
            console.print(report.table())
        print(summary.sweep_summary(outcomes, report.best(), self._folder, list(files)))
        failed = any(outcome.error for outcome in outcomes)
        for parent in self._parents:
            report.log(parent)
            parent.send("attach", files=files)
            parent.end("KILLED" if interrupted else "FAILED" if failed else "FINISHED")
            print(summary.dashboard_hint(parent.uri, parent.experiment_id))
        return all(outcome.succeeded for outcome in outcomes)

    def _collected(self) -> list[Outcome]:
        others = [pickle.loads(path.read_bytes()) for path in self._handed_in.glob("*.pickle")]
        shutil.rmtree(self._handed_in, ignore_errors=True)
        return sorted([*self._outcomes, *others], key=lambda outcome: outcome.number)
