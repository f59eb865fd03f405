"""Running one job of the command, in its own process or in a launcher's worker."""

import dataclasses
import math
import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from islands._checks import SettingError
from islands._session import session
from islands.api import side_by_side
from islands.api.front import settings_for
from islands.api.run import run
from islands.api.settings import Settings
from islands.api.starts import ACCURACY
from islands.cli import errors, job, schema, summary
from islands.cli.exit_status import BAD_SETTING, FAILURE, INTERRUPTED, SUCCESS
from islands.cli.starts import run_starts
from islands.cli.sweep import Sweep
from islands.cli.yaml_file import YamlFile
from islands.reporting.store import resolve_uri
from islands.reporting.sweep import Outcome
from islands.reporting.tracking import Tracking, TrackingError


class JobRunner:
    """Hydra calls :meth:`run` for each job. Those of a parallel sweep run afterwards."""

    def __init__(self, folder: Path, file: YamlFile | None) -> None:
        self.folder = folder
        self.sweep: Sweep | None = None
        self.status = SUCCESS
        # Only the lines are needed, and the text may hold a password.
        self._file = file and dataclasses.replace(file, text="", keys={})
        self._is_copy = False
        self._deferred: list[tuple[Settings, Outcome]] = []  # the jobs of a parallel sweep

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_is_copy": True}

    def run(self, node: DictConfig, typed: list[str], number: int, folder: Path) -> float | None:
        """Run a job whose overrides are ``typed``. Its best value, if any, is for a sweeper."""
        overrides = dict(each.lstrip("+~").partition("=")[::2] for each in typed)
        overrides.pop("file", None)  # how --config reaches Hydra
        outcome = Outcome(overrides, folder, number, self.sweep.plan.swept if self.sweep else [])
        with warnings.catch_warnings(), session():
            warnings.showwarning = errors.show_warning
            try:
                self._minimise(self._plain(node), outcome)
            except Exception as error:
                where = f"job {number} failed: " if self.sweep else ""
                outcome.error = errors.show(error, where, self._file)
                is_mistake = isinstance(error, errors.MISTAKES) and not self.sweep
                self.status = BAD_SETTING if is_mistake else FAILURE
        if self.sweep is not None:
            self.sweep.add(outcome, is_elsewhere=self._is_copy)
        if outcome.result is not None and outcome.result.stop == "interrupted":
            self.status = INTERRUPTED
            raise KeyboardInterrupt
        has_value = outcome.succeeded and math.isfinite(outcome.value)
        return outcome.value if has_value else None

    def _plain(self, node: DictConfig) -> dict[str, Any]:
        """The configuration with every interpolation resolved, once."""
        config: Any = OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
        keys = [each.name for each in dataclasses.fields(schema.Job)]
        for key in config.keys() - keys:
            raise SettingError(errors.unknown_key(str(key), self._file))
        if missing := [key for key in keys if key not in config]:
            raise SettingError(
                f"the config lacks {missing[0]!r}; begin it with `defaults: [config]`"
            )
        return dict(config)

    def _minimise(self, config: dict[str, Any], outcome: Outcome) -> None:
        kept = self._checkpoint(config)
        kept = self.sweep.checkpoint_of(outcome, kept) if kept and self.sweep else kept
        is_open = HydraConfig.get().runtime.choices.get("method") == "default"
        typed = [*outcome.overrides, *(self._file.lines if self._file else ())]
        if is_open and job.suits_auto(config, typed, kept):
            config["method"] = {"name": "auto"}
        arguments = job.arguments(config, self.folder)
        if config["parallel"] and self.sweep is None:
            raise SettingError("parallel is for the jobs of a sweep; add -m")
        tracking = self.tracking(config, outcome.overrides, outcome.name)
        if config["starts"] is not None:
            if self.sweep is not None:
                raise SettingError("starts does not go with -m; sweep seed=1,2,3 instead")
            run_starts(config, arguments, tracking, outcome.folder)
            return
        settings = self._settings(config, arguments | {"checkpoint": kept}, tracking, outcome)
        outcome.describe(settings.about())
        if config["parallel"]:
            self._defer(config, settings, outcome)
            return
        settings.warn()
        try:
            result = run(settings)
        except TrackingError as error:
            if self.sweep is None:
                raise
            # The store worked when the sweep began, and the jobs are worth more than their logs.
            warnings.warn(f"{error}; this job is not tracked", stacklevel=1)
            result = run(dataclasses.replace(settings, tracking=None))
        outcome.result = result
        rows = len(result.evaluations["status"]) if result.evaluations else math.inf
        if rows < result.nfev and config["record"] is None:
            warnings.warn(
                f"evaluations.csv has the first {rows:,} evaluations; record=true keeps all",
                stacklevel=1,
            )
        if not result.success:
            self.status = FAILURE
        if self.sweep is None:
            os.chdir(self.folder)
            print(summary.run_summary(result, outcome.f_opt, config["executor"], outcome.folder))
            if tracking and tracking.uri:
                print(summary.dashboard_hint(tracking.uri, result.mlflow_experiment_id))

    def _settings(
        self,
        config: dict[str, Any],
        arguments: dict[str, Any],
        tracking: Tracking | None,
        outcome: Outcome,
    ) -> Settings:
        if config["accuracy"] != ACCURACY:
            raise SettingError("accuracy needs starts")
        arguments.update(output=outcome.folder, tracking=tracking)
        if self._is_copy:  # jobs that run at once would spoil each other's timings and displays
            arguments.update(baseline=bool(config["baseline"]), progress=False)
        settings = job.with_default_record(config, settings_for(**arguments))
        is_own = settings.objective.problem is None
        return dataclasses.replace(
            settings,
            skips_finished=self.sweep is not None,
            writes_report=is_own and self.sweep is None,
        )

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

    def run_deferred(self) -> None:
        """Run the jobs of a parallel sweep."""
        if not self._deferred:
            return
        runs = [settings for settings, _ in self._deferred]
        for index, result in side_by_side.run_all(runs, runs[0].workers):
            settings, outcome = self._deferred[index]
            try:
                if isinstance(result, BaseException):
                    raise result
                outcome.result = result
                side_by_side.report(settings, result)
            except TrackingError as error:
                warnings.warn(f"{error}; this job is not tracked", stacklevel=1)
            except Exception as error:
                outcome.error = errors.show(error, f"job {outcome.number} failed: ")
            Sweep.announce(outcome, is_out_of_turn=True)

    def _lasting(self, config: dict[str, Any]) -> Path:
        """What relative paths start from. Ray deletes the working folder of a submitted job."""
        return self.folder / config["results"] if schema.is_submitted_job() else self.folder

    def _checkpoint(self, config: dict[str, Any]) -> Path | None:
        given = config["checkpoint"]
        return self._lasting(config) / Path(given).expanduser() if given else None

    def tracking(
        self, config: dict[str, Any], typed: Collection[str], name: str = ""
    ) -> Tracking | None:
        """Where a job is logged. In a sweep, that is under a parent run, which is created here."""
        if config["tracking"] is False:
            return None
        given = None if config["tracking"] is True else config["tracking"]
        folder = self._lasting(config) if given else self.folder / config["results"]
        tracking = Tracking(uri=resolve_uri(given, folder))
        is_named = "experiment" in typed or (self._file and "experiment" in self._file.lines)
        if is_named or config["experiment"] != tracking.experiment:
            tracking = dataclasses.replace(tracking, experiment=config["experiment"])
        if self.sweep is None:
            return tracking
        parent = self.sweep.parent(tracking, self._checkpoint(config))
        return dataclasses.replace(tracking, parent=parent, run_name=name or None)
