"""The progress bar."""

from typing import Any

from rich import progress as bars
from rich.console import Console
from scipy.optimize import OptimizeResult

from islands.archipelago.executor import EventKind
from islands.archipelago.loop import Progress
from islands.reporting import log
from islands.reporting.listeners import Listener, Run


class ProgressBar(Listener):
    """A live bar on a terminal. Elsewhere, such as in a log, a line for each tenth of the run."""

    def __init__(self, run: Run) -> None:
        self._limits = run.setup.limits
        self._console = Console(stderr=True, highlight=False)
        self._live = self._console.is_interactive or self._console.is_jupyter
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=16),
            bars.TaskProgressColumn(),
            bars.TextColumn("{task.fields[state]}", markup=False),
            bars.TimeElapsedColumn(),
            console=self._console,
            refresh_per_second=4,
            transient=True,
            redirect_stdout=Console().is_terminal,
        )
        self._task = self._bar.add_task("Preparing", total=None, state="")
        self._tenths = self._evaluations = 0

    def __enter__(self) -> "ProgressBar":
        if self._live:
            self._bar.start()
        return self

    def stage(self, name: str) -> None:
        """Show the stage's name."""
        self._bar.update(self._task, description=name, completed=0, state="")

    def progressed(self, progress: Progress) -> None:
        """Show the share done of the budget that will run out first."""
        limits = self._limits
        spent = [
            (progress.nit, limits.max_iter),
            (progress.tried, limits.max_evals),
            (progress.seconds, limits.max_time),
        ]
        done = min(1.0, max((used / limit for used, limit in spent if limit), default=1.0))
        state = f"iteration {progress.nit:,}  best {progress.fun:.6g}"
        incidents = progress.incidents
        for event in incidents.events:
            if event.kind is not EventKind.PLACEMENT and not log.is_printed(event):
                self._console.print(event.text, markup=False)
        if incidents.losses or incidents.joins:
            state += f"  {incidents.workers} workers, {incidents.losses} lost"
        if progress.failed:
            state += f"  {progress.failed:,} failed"
        self._evaluations = progress.tried
        self._bar.update(self._task, total=1.0, completed=done, state=state)
        if not self._live and int(10 * done) > self._tenths:
            self._tenths = int(10 * done)
            self._console.print(f"{done:4.0%}  {state}", markup=False)

    def baseline_progressed(self, progress: Progress) -> None:
        """Show the share of the search's evaluations that is repeated."""
        self._bar.update(self._task, completed=progress.tried / self._evaluations)

    def finished(self, result: OptimizeResult) -> None:
        """What remains is the other listeners' writing."""
        self._bar.update(self._task, description="Saving", completed=1.0, state="")

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._live:
            self._bar.stop()
