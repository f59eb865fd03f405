"""The Hydra application: one job, or the jobs of a sweep."""

import dataclasses
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from islands._checks import SettingError, suggestion
from islands._session import session
from islands.api import side_by_side
from islands.api.front import settings_for
from islands.api.run import run
from islands.api.settings import Settings
from islands.api.starts import ACCURACY
from islands.cli import errors, job, schema, sources, summary
from islands.cli.main import INTERRUPTED
from islands.cli.starts import run_starts
from islands.cli.sweep import Sweep
from islands.cli.words import prepared
from islands.reporting.store import resolve_uri
from islands.reporting.sweep import Outcome
from islands.reporting.tracking import Tracking, TrackingError

_FULL_ERROR = "HYDRA_FULL_ERROR"


class Application:
    """Hydra calls :meth:`_job` for each job in turn. Those of a parallel sweep run afterwards."""

    def __init__(self, words: list[str]) -> None:
        self._words = words
        self._folder = Path.cwd()  # hydra.job.chdir must not move the store or the user's files
        self._sweep: Sweep | None = None
        self._status = 0
        self._deferred: list[tuple[Settings, Outcome]] = []  # the jobs of a parallel sweep

    def run(self) -> int:
        """Run all jobs in one session, and return the exit status."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # between jobs as within them
        with warnings.catch_warnings(), session():
            warnings.showwarning = errors.show_warning
            try:
                self._start_hydra()
                self._run_deferred()
            except errors.MISTAKES as error:
                raise SettingError(errors.one_line(error)) from None
            except OSError as error:
                raise SettingError(f"cannot use {error.filename}: {error.strerror}") from None
            except KeyboardInterrupt:
                if self._sweep is None and self._status != INTERRUPTED:
                    raise
                self._status = INTERRUPTED
            if self._sweep is not None:
                self._sweep.finish(interrupted=self._status == INTERRUPTED)
        return self._status

    def _start_hydra(self) -> None:
        schema.register()
        sources.install()
        users_own = _FULL_ERROR in os.environ
        os.environ[_FULL_ERROR] = "1"  # makes Hydra raise its errors, so that we can word them
        sys.argv[1:] = prepared(self._words)

        def task(config: DictConfig) -> None:
            if not users_own:
                del os.environ[_FULL_ERROR]  # the objective sees the user's own environment
            try:
                self._job(config)
            finally:
                os.environ[_FULL_ERROR] = "1"

        hydra.main(str(schema.conf_folder()), "config", version_base="1.3")(task)()

    def _job(self, node: DictConfig) -> None:
        details = HydraConfig.get()
        if details.mode == RunMode.MULTIRUN and self._sweep is None:
            params = [key.lstrip("+") for key in details.sweeper.get("params") or ()]
            self._sweep = Sweep(self._folder / details.sweep.dir, sys.argv[1:], params)
        typed: Any = OmegaConf.to_container(details.overrides.task, resolve=False)
        overrides = dict(each.lstrip("+~").partition("=")[::2] for each in typed)
        overrides.pop("file", None)  # how --config reaches Hydra
        outcome = Outcome(overrides, Path(details.runtime.output_dir))
        try:
            self._minimise(_plain(node), outcome)
        except Exception as error:
            where = f"job {details.job.num} failed: " if self._sweep else ""
            outcome.error = errors.show(error, where)
            self._status = 2 if isinstance(error, errors.MISTAKES) and not self._sweep else 1
        if self._sweep is not None:
            self._sweep.add(outcome)
        if outcome.result is not None and outcome.result.stop == "interrupted":
            self._status = INTERRUPTED
            raise KeyboardInterrupt

    def _minimise(self, config: dict[str, Any], outcome: Outcome) -> None:
        arguments = job.arguments(config, self._folder)
        if config["parallel"] and self._sweep is None:
            raise SettingError("parallel is for the jobs of a sweep; add -m")
        tracking = self._tracking(config, outcome)
        if config["starts"] is not None:
            if self._sweep is not None:
                raise SettingError("starts does not go with -m; sweep seed=1,2,3 instead")
            run_starts(config, arguments, tracking, outcome.folder)
            return
        if config["accuracy"] != ACCURACY:
            raise SettingError("accuracy needs starts")
        kept = self._checkpoint(config)
        if kept and self._sweep:
            kept = self._sweep.checkpoint_of(outcome, kept)
        arguments.update(checkpoint=kept, output=outcome.folder)
        settings = job.with_default_record(config, settings_for(**arguments, tracking=tracking))
        settings = dataclasses.replace(settings, skips_finished=self._sweep is not None)
        outcome.maximizes = config["maximize"]
        outcome.f_opt = None if outcome.maximizes else getattr(arguments["fun"], "f_opt", None)
        if config["parallel"]:
            self._defer(config, settings, outcome)
            return
        settings.warn()
        try:
            result = run(settings)
        except TrackingError as error:
            if self._sweep is None:
                raise
            # The store worked when the sweep began, and the jobs are worth more than their logs.
            warnings.warn(f"{error}; this job is not tracked", stacklevel=1)
            result = run(dataclasses.replace(settings, tracking=None))
        outcome.result = result
        if 0 < settings.recorded < result.tried and config["record"] is None:
            warnings.warn(
                f"evaluations.csv has the first {settings.recorded:,} evaluations; "
                "record=true keeps all",
                stacklevel=1,
            )
        if not result.success:
            self._status = 1
        if self._sweep is None:
            os.chdir(self._folder)
            print(summary.run_summary(result, outcome.f_opt, config["executor"], outcome.folder))
            if tracking and tracking.uri:
                print(summary.dashboard_hint(tracking.uri, result.mlflow_experiment_id))

    def _defer(self, config: dict[str, Any], settings: Settings, outcome: Outcome) -> None:
        for key in ("checkpoint", "baseline"):
            if config[key]:
                raise SettingError(f"{key} does not go with parallel=true")
        if settings.workers.elastic or settings.concurrency_follows_workers:
            raise SettingError(
                "with parallel=true a job has one worker, so leave out elastic.* and "
                "concurrency=workers"
            )
        if self._deferred and settings.workers != self._deferred[0][0].workers:
            raise SettingError(
                "with parallel=true all jobs share their executor, workers and resources"
            )
        self._deferred.append((settings, outcome))

    def _run_deferred(self) -> None:
        if not self._deferred:
            return
        runs = [settings for settings, _ in self._deferred]
        for place, result in side_by_side.run_all(runs, runs[0].workers):
            settings, outcome = self._deferred[place]
            try:
                if isinstance(result, BaseException):
                    raise result
                outcome.result = result
                side_by_side.report(settings, result)
            except TrackingError as error:
                warnings.warn(f"{error}; this job is not tracked", stacklevel=1)
            except Exception as error:
                outcome.error = errors.show(error, f"job {outcome.folder.name} failed: ")
            if outcome.error or not outcome.result or not outcome.result.success:
                self._status = 1
            Sweep.announce(outcome, f"#{outcome.folder.name} {outcome.label}: ")

    def _lasting(self, config: dict[str, Any]) -> Path:
        """What relative paths start from. Ray deletes the working folder of a submitted job."""
        return self._folder / config["results"] if schema.is_submitted_job() else self._folder

    def _checkpoint(self, config: dict[str, Any]) -> Path | None:
        given = config["checkpoint"]
        return self._lasting(config) / Path(given).expanduser() if given else None

    def _tracking(self, config: dict[str, Any], outcome: Outcome) -> Tracking | None:
        if config["tracking"] is False:
            return None
        given = None if config["tracking"] is True else config["tracking"]
        uri = resolve_uri(
            given, self._lasting(config) if given else self._folder / config["results"]
        )
        tracking = Tracking(uri=uri, experiment=config["experiment"])
        if self._sweep is None:
            return tracking
        parent = self._sweep.parent(tracking, self._checkpoint(config))
        return dataclasses.replace(tracking, parent=parent, run_name=outcome.label or None)


def _plain(node: DictConfig) -> dict[str, Any]:
    """The configuration with every interpolation resolved, once."""
    config: Any = OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    keys = [each.name for each in dataclasses.fields(schema.Job)]
    for key in config.keys() - keys:
        raise SettingError(f"there is no key {key!r}{suggestion(key, keys)}")
    if missing := [key for key in keys if key not in config]:
        raise SettingError(f"the config lacks {missing[0]!r}; begin it with `defaults: [config]`")
    return dict(config)
