"""The Hydra application: it starts Hydra, follows the jobs and gives the exit status."""

import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import ConfigCompositionException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from islands._checks import SettingError
from islands._session import session
from islands.cli import errors, schema, sources, sweep_plan
from islands.cli.exit_status import FAILURE, INTERRUPTED, SUCCESS
from islands.cli.runner import JobRunner
from islands.cli.sweep import Sweep
from islands.cli.words import read_command_line

_FULL_ERROR = "HYDRA_FULL_ERROR"


class _Refusal(BaseException):
    """Carries an error out of a callback, where Hydra would turn an Exception into a warning."""


class SweepStart(Callback):
    """Tells the application of a sweep before Hydra launches its jobs, here or elsewhere."""

    application: ClassVar["Application"]

    def on_multirun_start(self, config: DictConfig, **others: Any) -> None:
        """Check the sweep, and prepare for it."""
        try:
            self.application.begin_sweep(config)
        except Exception as error:
            raise _Refusal from error


class Application:
    """One call of the command."""

    def __init__(self, words: list[str]) -> None:
        self._line = read_command_line(words)
        # hydra.job.chdir must not move the store or the user's files.
        self._runner = JobRunner(Path.cwd(), self._line.file)

    def run(self) -> int:
        """Run all jobs in one session, and return the exit status."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # between jobs as within them
        runner = self._runner
        with warnings.catch_warnings(), session():
            warnings.showwarning = errors.show_warning
            try:
                self._start_hydra()
                runner.run_deferred()
            except KeyboardInterrupt:
                if runner.sweep is None and runner.status != INTERRUPTED:
                    raise
                runner.status = INTERRUPTED
            except Exception as error:
                if runner.sweep is None or not runner.sweep.has_begun():
                    raise self._explained(error) from None
                errors.show(error, "the sweep stopped: ")  # what has been found is still reported
                runner.status = FAILURE
            if runner.sweep is None:
                return runner.status
            all_succeeded = runner.sweep.finish(interrupted=runner.status == INTERRUPTED)
        return runner.status or (SUCCESS if all_succeeded else FAILURE)

    def begin_sweep(self, config: DictConfig) -> None:
        """``config`` holds all that is not swept."""
        plan = sweep_plan.read(config)
        runner = self._runner
        runner.sweep = Sweep(runner.folder / config.hydra.sweep.dir, plan)
        if plan.may_run_elsewhere:  # such jobs cannot create their parent together
            keys = ("tracking", "experiment", "results", "checkpoint")
            runner.tracking({key: config[key] for key in keys}, plan.typed)

    def _explained(self, error: Exception) -> Exception:
        if self._runner.sweep:
            self._runner.sweep.abandon()
        is_composing = isinstance(error, ConfigCompositionException) and not self._runner.sweep
        if is_composing and "-m" not in self._line.flags and not error.__cause__:
            for word in sweep_plan.swept_among(self._line.overrides):
                return SettingError(
                    f"{word} lists several values: add -m to sweep them (decimals take a point)"
                )
        if isinstance(error, errors.MISTAKES):
            return SettingError(errors.one_line(error, self._line.file))
        if isinstance(error, OSError):
            return SettingError(f"cannot use {error.filename}: {error.strerror}")
        return error

    def _start_hydra(self) -> None:
        schema.register()
        sources.install()
        runner, users_own = self._runner, _FULL_ERROR in os.environ
        os.environ[_FULL_ERROR] = "1"  # makes Hydra raise its errors, so that we can word them
        SweepStart.application = self
        callback = f"++hydra.callbacks.islands._target_={__name__}.{SweepStart.__name__}"
        sys.argv[1:] = [*self._line.overrides, callback, *self._line.flags]

        # A launcher may pickle this function, so it must not refer to `self`.
        def task(config: DictConfig) -> float | None:
            if not users_own:
                os.environ.pop(_FULL_ERROR, None)  # the objective sees the user's own environment
            try:
                details = HydraConfig.get()
                typed: Any = OmegaConf.to_container(details.overrides.task, resolve=False)
                number = details.job.num if runner.sweep else 0
                return runner.run(config, typed, number, Path(details.runtime.output_dir))
            finally:
                os.environ[_FULL_ERROR] = "1"

        try:
            hydra.main(str(schema.conf_folder()), "config", version_base="1.3")(task)()
        except _Refusal as refusal:
            raise refusal.__cause__ or refusal from None
