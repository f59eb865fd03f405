"""The progress bar."""

import datetime
import math
from typing import Any

from rich import progress as bars
from rich.console import Console
from scipy.optimize import OptimizeResult

from islands.archipelago.executor import EventKind
from islands.archipelago.progress import Progress
from islands.reporting import log
from islands.reporting.listeners import Listener, Run
from islands.reporting.live import Pace

_LINE_SECONDS = 10.0


class ProgressBar(Listener):
    """A live bar on a terminal.

    Elsewhere, such as in a log, it prints a line for each tenth of the run, and every ten seconds
    if evaluations have finished.
    """

    def __init__(self, run: Run) -> None:
        self._pace = Pace(run)
        self._measure = "hypervolume" if run.objective.has_several else "best"
        self._console = Console(stderr=True, highlight=False)
        self._live = self._console.is_interactive or self._console.is_jupyter
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=10),
            bars.TaskProgressColumn(),
            bars.TextColumn("{task.fields[state]}", markup=False),
            console=self._console,
            refresh_per_second=4,
            transient=True,
            redirect_stdout=Console().is_terminal,
        )
        self._task = self._bar.add_task("Preparing", total=None, state="")
        self._tenths = self._evaluations = 0
        self._printed_at = 0.0

    def __enter__(self) -> "ProgressBar":
        if self._live:
            self._bar.start()
        return self

    def stage(self, name: str) -> None:
        """Show the stage's name."""
        self._bar.update(self._task, description=name, completed=0, state="")

    def progressed(self, progress: Progress) -> None:
        """Show the share done of the budget that will run out first."""
        done, seconds_left = self._pace.of(progress)
        state = f"{progress.tried:,} evaluations  {self._measure} {progress.fun:.6g}"
        if progress.incidents.workers > 1 and progress.worker_seconds:
            state += f"  {progress.utilization:.0%} busy"
        if seconds_left is not None:
            state += f"  {datetime.timedelta(seconds=math.ceil(seconds_left))} left"
        incidents = progress.incidents
        for event in incidents.events:
            if event.kind is not EventKind.PLACEMENT and not log.is_printed(event):
                self._console.print(event.text, markup=False)
        if incidents.losses or incidents.joins:
            state += f"  {incidents.workers} workers, {incidents.losses} lost"
        if progress.failed:
            state += f"  {progress.failed:,} failed"
        has_moved = progress.tried != self._evaluations
        self._evaluations = progress.tried
        self._bar.update(self._task, total=1.0, completed=done, state=state)
        is_overdue = has_moved and progress.seconds >= self._printed_at + _LINE_SECONDS
        if not self._live and (int(10 * done) > self._tenths or is_overdue):
            self._tenths = int(10 * done)
            self._printed_at = progress.seconds
            self._console.print(f"{done:4.0%}  {state}", markup=False, soft_wrap=True)

    def baseline_progressed(self, progress: Progress) -> None:
        """Show the share of the search's evaluations that is repeated."""
        self._bar.update(self._task, completed=progress.tried / self._evaluations)

    def finished(self, result: OptimizeResult) -> None:
        """What remains is the other listeners' writing."""
        self._bar.update(self._task, description="Saving", completed=1.0, state="")

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if self._live:
            self._bar.stop()
