"""Runs that go side by side, each on one worker, and are saved and tracked by the caller."""

import dataclasses
from collections.abc import Iterator

from scipy.optimize import OptimizeResult

from islands.api.devices import settle_devices
from islands.api.run import run
from islands.api.settings import Settings
from islands.reporting import listeners
from islands.reporting.files import ResultFiles
from islands.reporting.tracker import Tracker
from islands.runtime.deployment import Workers
from islands.runtime.jobs import spread
from islands.runtime.transport.errors import RemoteError


def run_all(
    runs: list[Settings], workers: Workers
) -> Iterator[tuple[int, OptimizeResult | BaseException]]:
    """Each run's index and its result or its error, as they end. A session must be open."""
    alone = [
        dataclasses.replace(
            each, workers=Workers(), progress=False, tracking=None, baseline=False, output=None
        )
        for each in runs
    ]
    alone = [_with_device(each, workers) for each in alone]
    on_gpu = any(each.setup.uses_gpu for each in alone)
    for index, (result, error) in spread(_attempt, alone, workers, on_gpu):
        yield index, error.original() if error else result


def _with_device(settings: Settings, workers: Workers) -> Settings:
    """``device="auto"`` is decided here, so that a run uses a card only if it has reserved one."""
    if not settings.gpu_is_optional:
        return settings
    settled = settle_devices(settings, None, workers)
    return settings if settled.setup.uses_gpu else settled  # a checkpoint may fix its sizes


def _attempt(settings: Settings) -> tuple[OptimizeResult | None, RemoteError | None]:
    try:
        return run(settings), None
    except Exception as error:
        return None, RemoteError.of(error)


def report(settings: Settings, result: OptimizeResult) -> None:
    """Write the files and the MLflow run that ``settings`` ask for."""
    if (
        result.concurrency != settings.setup.concurrency and not settings.setup.asynchrony
    ):  # it was chosen as the run began
        settings = settings.with_concurrency(result.concurrency)
    about = settings.about()
    audience = listeners.Audience()
    with audience:
        if settings.output is not None:
            audience.add(ResultFiles(about, settings.output))
        if settings.tracking is not None:
            audience.add(Tracker(about, settings.tracking, estimates_speedup=False))
        audience.finished(result)
