"""Carrying out a run whose settings have been checked."""

import contextlib
import dataclasses
import functools
import logging
import secrets
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.optimize import OptimizeResult

from islands._session import session
from islands.analysis.study import REPORT_FILE
from islands.api import findings, results, resume
from islands.api.devices import FILLS_GPU, settle_devices
from islands.api.earlier import start as earlier
from islands.api.objective_check import ObjectiveCheck
from islands.api.settings import Settings
from islands.archipelago.progress import Progress
from islands.archipelago.state import Snapshot
from islands.checkpoint.checkpointer import JOURNALLED, Checkpointer, locked
from islands.checkpoint.format import Checkpoint
from islands.checkpoint.journal import Journal
from islands.checkpoint.recovery import Recovery, read_or_rebuild, recover, start_of
from islands.checkpoint.table import description_of
from islands.evaluation import folders
from islands.evaluation.evaluations import Proposals
from islands.evaluation.sink import Sink
from islands.problems.current import Workspace
from islands.reporting import listeners, log
from islands.reporting.files import ResultFiles, writable_folder
from islands.reporting.idle import IdleWarning
from islands.reporting.status import StatusFile
from islands.reporting.tracker import Tracker
from islands.runtime import driver
from islands.runtime.backends import local
from islands.runtime.catch_up import catch_up
from islands.runtime.deployment import Deployment, Workers
from islands.runtime.interrupts import Interrupts, interruptible
from islands.runtime.transport.errors import original_errors

_log = logging.getLogger("islands.checkpoint")


def run(settings: Settings) -> OptimizeResult:
    """Search, and report to all who listen."""
    with interruptible() as interrupts, session(), contextlib.ExitStack() as stack:
        return _Call(settings, interrupts, stack).result()


class _Call:
    """One call of ``minimize``. What it opens goes on ``stack``."""

    def __init__(
        self, settings: Settings, interrupts: Interrupts, stack: contextlib.ExitStack
    ) -> None:
        self._interrupts = interrupts
        self._folder: Path | None = None
        self._stored: Checkpoint | None = None
        self._journal: Journal | None = None
        self._checkpointer: Checkpointer | None = None
        self._output = (
            None if settings.output is None else writable_folder("output", settings.output)
        )
        if settings.checkpoint is not None:
            self._folder = writable_folder("checkpoint", settings.checkpoint)
            stack.enter_context(locked(self._folder))
            self._stored = read_or_rebuild(self._folder)
        if self._stored:
            settings = resume.resumed_objective(settings, self._stored)
        self._objective = objective = settings.objective
        if settings.concurrency_follows_workers:
            stored = self._stored.identity.get("concurrency") if self._stored else None
            settings = settings.with_concurrency(stored or settings.workers.at_start())
        self._settings = settings = settle_devices(settings, self._stored)
        setup = settings.setup
        if self._stored:
            self._as_stored = self._stored.snapshot  # which the journal goes on from
            setup = resume.resumed_setup(settings, self._stored, self._folder)
        self._objective = objective = dataclasses.replace(
            objective, workspace=self._workspace(setup.seed)
        )
        self._deployment = Deployment(objective, setup, settings.workers)
        self._setup = setup
        self._run = settings.about(setup)
        self._snapshot = Snapshot.at_start(setup.n_islands, setup.dim)
        if self._folder or settings.recorded or settings.workers.on_ray:
            self._open_journal(stack)
        self._audience = listeners.Audience()
        stack.enter_context(self._audience)
        self._latest: Progress
        self._listening = threading.Lock()  # an interrupt is reported from another thread
        self._times: dict[str, float] = {}

    def result(self) -> OptimizeResult:
        """Run, and tell the listeners."""
        settings, audience = self._settings, self._audience
        audience.add(log.EventLog())
        if not self._objective.is_built_in and settings.workers.may_be_several:
            audience.add(IdleWarning(self._run, settings.workers.offered))
        if settings.progress:
            from islands.reporting.progress import ProgressBar  # Rich is slow to import

            audience.add(ProgressBar(self._run))
        if watched := list(filter(None, [self._output, self._folder])):
            audience.add(StatusFile(self._run, findings.problem_of(self._objective), watched))
        if self._output:  # ahead of MLflow, so that a result is on disk first
            audience.add(ResultFiles(self._run, self._output, settings.writes_report))
        with original_errors():
            result = self._search()
            was_cut_short = self._interrupts.requested or results.is_cut_short(result)
            if settings.baseline and result.tried and not was_cut_short:
                self._add_speedup(result)
        if self._interrupts.requested:
            results.mark_interrupted(result, self._setup)
        audience.finished(result)
        return result

    def _workspace(self, seed: int) -> Workspace:
        """Evaluations' folders go with the checkpoint, else the output, else to a new place."""
        beside = self._folder or self._output
        root = (
            beside / "evaluations"
            if beside
            else Path(tempfile.gettempdir(), f"islands-{secrets.token_hex(6)}")
        )
        return Workspace(seed, root, self._settings.keywords.keep_folders)

    def _open_journal(self, stack: contextlib.ExitStack) -> None:
        settings, folder = self._settings, self._folder
        description = description_of(self._objective)
        checkpoint = folder and (self._stored or resume.new_checkpoint(settings, self._setup))
        if checkpoint and settings.fills_gpu:
            checkpoint.notes[FILLS_GPU] = True
        if checkpoint and not self._stored:
            description |= start_of(checkpoint)
        journal = Journal(description, folder, settings.quota(), settings.workers.on_ray)
        self._journal = stack.enter_context(contextlib.closing(journal))
        if not (folder and checkpoint):
            return
        self._snapshot = checkpoint.snapshot
        self._run = dataclasses.replace(self._run, notes=checkpoint.notes)
        self._checkpointer = Checkpointer(folder, checkpoint, journal)
        if self._stored:
            journal.load(self._as_stored, checkpoint.notes.get(JOURNALLED, 0))
        else:
            journal.set_aside()

    def _begin_tracking(self) -> None:
        """Open the MLflow run, and store its id. This changes the checkpoint folder."""
        notes = dict(self._run.notes)
        if self._settings.tracking is not None:
            report = (
                self._output / REPORT_FILE
                if self._output and self._settings.writes_report
                else None
            )
            self._audience.add(Tracker(self._run, self._settings.tracking, report=report))
        if self._checkpointer and (not self._stored or notes != self._run.notes):
            self._checkpointer.write_now()

    def _search(self) -> OptimizeResult:
        setup, audience = self._setup, self._audience
        if not self._stored:
            self._begin_tracking()
        audience.stage("Compiling")
        began = perf_counter()
        compiled = began + self._compile()
        audience.stage("Starting Ray" if self._settings.workers.on_ray else "Starting")
        if self._stored and self._stored.is_converted:
            self._catch_up()
        is_checked = self._stored and self._run.notes.get(earlier.IS_TRUSTED, True) is not None
        if self._objective.earlier and not is_checked:
            self._begin_with_earlier()
        recovery = recover(self._objective, self._snapshot, self._journal)
        with self._deployment.launch(setup, self._journal, recovery) as loop:
            self._loop = loop
            if self._stored:
                self._check_objective(loop, recovery)
                self._begin_tracking()
            self._times = {
                "compile_seconds": compiled - began,
                "startup_seconds": perf_counter() - compiled,
            }
            audience.stage("Searching")
            self._listen(loop.progress())
            with self._reporting_interrupts():
                driver.drive(
                    loop,
                    self._interrupts,
                    self._listen,
                    self._each_season if self._settings.callback else None,
                    self._checkpointer.wants_snapshot if self._checkpointer else lambda: False,
                    seasons=self._latest.seasons,
                )
        result = self._result_so_far()
        result.folder = folders.tidy_up(
            self._objective, np.multiply(result.fun, self._objective.signs)
        )
        return result

    def _compile(self) -> float:
        """Compile the kernels while Ray starts, if it must. Return the seconds that this added."""
        compile_kernels = functools.partial(local.compile_kernels, self._objective, self._setup)
        if self._settings.workers.on_ray:
            with ThreadPoolExecutor(1) as thread:
                compiling = thread.submit(compile_kernels)
                self._settings.workers.site()
                began = perf_counter()
                compiling.result()
        else:
            began = perf_counter()
            compile_kernels()
        return perf_counter() - began

    def _begin_with_earlier(self) -> None:
        """Evaluate the best earlier point again, on the workers, before anything rests on it."""
        objective, setup, check = self._objective, self._setup, None
        assert objective.earlier is not None
        if objective.earlier.is_trusted:
            self._audience.stage("Checking the earlier evaluations")
            point = Proposals.unasked(objective.coordinates(objective.earlier.points[:1]))
            start = Recovery(self._snapshot, None, 0)
            with self._deployment.launch(setup, self._journal, start) as loop:
                check = loop.evaluate(point)
            if check and not earlier.agrees(objective, check):
                self._objective = objective = earlier.distrusting(objective)
                self._deployment = Deployment(objective, setup, self._settings.workers)
        earlier.begin(objective, setup, self._snapshot.loop, self._journal or Sink(), check)
        self._run.notes[earlier.IS_TRUSTED] = bool(
            objective.earlier and objective.earlier.is_trusted
        )
        if self._checkpointer:
            self._checkpointer.write_now()

    def _catch_up(self) -> None:
        """An earlier release wrote the journal, so today's search may not repeat its course."""
        assert self._journal is not None
        journalled, snapshot = self._journal.recent(), self._snapshot
        if journalled or any(island.born for island in snapshot.islands):
            self._snapshot, known = catch_up(self._objective, self._setup, snapshot, journalled)
            self._journal.replace_recent(known)

    def _check_objective(self, loop: driver.Loop, recovery: Recovery) -> None:
        assert self._journal is not None
        if self._settings.skips_finished and loop.progress().is_stopping:
            return
        self._audience.stage("Checking the objective")
        check = ObjectiveCheck(self._objective, loop.evaluate, self._folder)
        check.require_same(recovery.snapshot)
        self._journal.count(check.calls)
        text = "Resuming from %s, with %d evaluations in its checkpoint and %d more in its journal."
        _log.info(text, self._folder, recovery.snapshot.tried, len(recovery.known or ()))

    def _reporting_interrupts(self) -> contextlib.AbstractContextManager[None]:
        """A SIGKILL may follow a SIGTERM within seconds, long before the evaluations end."""
        if self._settings.output is None and self._settings.tracking is None:
            return contextlib.nullcontext()

        def report() -> None:
            with self._listening:
                self._audience.interrupted(self._result_so_far())

        return self._interrupts.at_once(report)

    def _result_so_far(self) -> OptimizeResult:
        result = results.build(self._latest, self._setup, self._objective)
        result.update(self._times)
        result.startup_seconds += self._latest.startup_seconds
        result.checkpoint_seconds = self._checkpointer.seconds if self._checkpointer else 0.0
        if self._journal and self._settings.recorded:
            results.add_evaluations(result, self._journal)
        return result

    def _listen(self, progress: Progress) -> None:
        with self._listening:
            self._latest = progress
            self._audience.progressed(results.revealed(progress, self._objective))
        if self._checkpointer:
            self._checkpointer.keep(progress)

    def _each_season(self, progress: Progress) -> bool:
        assert self._settings.callback is not None
        state = results.CallbackState(results.intermediate(progress, self._objective))
        incidents = progress.incidents
        state.update(
            n_islands=progress.n_islands, workers=incidents.workers, losses=incidents.losses
        )
        state.fetch_with(self._result_now)
        try:
            return self._settings.callback(state)
        finally:
            state.fetch_with(None)

    def _result_now(self) -> OptimizeResult:
        """Gather the islands. At the end of a season in step, that moves nothing on."""
        while self._latest.snapshot is None:
            self._listen(self._loop.run(0.1, True, True))
        return results.build(self._latest, self._setup, self._objective)

    def _add_speedup(self, result: OptimizeResult) -> None:
        """Compare with one core. A finished run that is merely reopened is not timed again."""
        tried, seconds = self._run.notes.get("baseline", (None, None))
        is_here = self._settings.workers.executor == "local" and not self._objective.timeout
        if is_here and result.workers == 1 and not self._setup.uses_gpu:
            seconds = result.seconds  # another run on one core would differ only by noise
        elif tried != result.tried:
            try:
                seconds = self._time_one_core(result)
            except Exception as error:  # the search is over, and its result must not be lost
                on_gpu = self._setup.uses_gpu
                hint = "; the objective must take NumPy arrays too" if on_gpu else ""
                text = f"there is no speedup, since the baseline on one core raised {error!r}{hint}"
                warnings.warn(text, stacklevel=5)
                return
            if self._checkpointer and seconds:
                self._run.notes["baseline"] = result.tried, seconds
                self._checkpointer.write_now()
        if seconds:
            result.update(baseline_seconds=seconds, speedup=seconds / result.seconds)

    def _time_one_core(self, result: OptimizeResult) -> float | None:
        """The seconds of the same evaluations on one worker here; None if that is interrupted."""
        from threadpoolctl import threadpool_limits

        self._audience.stage("Timing one core")
        limits = dataclasses.replace(self._setup.limits, max_time=None, max_evals=result.tried)
        setup = dataclasses.replace(self._setup.on_cpu(), limits=limits, islands_per_worker=None)
        local.compile_kernels(self._objective, setup)
        start = recover(self._objective, Snapshot.at_start(setup.n_islands, setup.dim), None)
        one_worker = Deployment(self._objective, setup, Workers())
        with threadpool_limits(1), one_worker.launch(setup, None, start) as loop:
            alone = driver.drive(loop, self._interrupts, self._audience.baseline_progressed)
        # An asynchronous run may stop elsewhere, so it is the rates that are compared.
        return None if alone.stop == "interrupted" else alone.seconds * (result.tried / alone.tried)
