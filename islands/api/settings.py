"""Every setting of a run, checked once. ``minimize`` and all its relatives start from these."""

import dataclasses
import math
import secrets
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from islands._checks import SettingError, flag, whole
from islands.api import arguments
from islands.api.earlier import start
from islands.api.keywords import Keywords
from islands.api.problem import parse_objective
from islands.api.search import Search, parse_devices
from islands.archipelago.setup import Setup
from islands.evaluation.sink import Quota
from islands.kernels.jit import warn_if_uncached
from islands.problems.forms import CudaObjective
from islands.problems.objective import Objective
from islands.reporting.listeners import Run
from islands.reporting.tracking import Tracking
from islands.runtime.deployment import Workers


@dataclass(frozen=True)
class Settings:
    """Creating them starts nothing and writes nothing."""

    keywords: Keywords  # as given
    objective: Objective
    search: Search
    setup: Setup  # of a run that starts anew
    is_seed_drawn: bool
    concurrency_follows_workers: bool  # so `search` and `setup` are without it so far
    workers: Workers
    gpu_is_optional: bool
    recorded: float  # the most evaluations to keep for the table: 0, a limit, or infinity
    checkpoint: Any
    callback: Callable[[Any], bool] | None
    progress: bool
    tracking: Tracking | None
    baseline: bool
    output: Any
    recorded_cells: float = math.inf  # the most numbers of that table
    is_settled: bool = False  # the search has been fitted to its GPU
    fills_gpu: bool = False  # the concurrency was chosen to fill a card
    skips_finished: bool = False  # a finished run is reopened without a check of its objective
    writes_report: bool = False  # into the output folder

    @classmethod
    def parse(cls, keywords: Keywords, stored_space: Any = None) -> "Settings":
        """Check what the keywords say together, and work out what they leave open."""
        devices, gpu_is_optional = parse_devices(keywords.device)
        objective = parse_objective(keywords, gpu_is_optional or not any(devices), stored_space)
        seed = arguments.parse_seed(keywords.seed, keywords.rng)
        search = Search.parse(keywords, devices)
        if objective.sign < 0:
            search = dataclasses.replace(search, limits=search.limits.signed(-1))
        if objective.earlier:
            objective = start.with_starts(objective, search)
        setup = search.setup(objective, secrets.randbits(32) if seed is None else seed)
        workers = Workers(
            keywords.executor,
            keywords.workers,
            keywords.elastic,
            keywords.resources,  # type: ignore[arg-type]
            keywords.runtime_env,
        )
        needs_ray = setup.uses_gpu or workers.resources or workers.runtime_env
        if objective.is_fixed and workers.on_ray and not needs_ray:
            workers = Workers()  # one evaluation is not worth starting Ray
        tracking = Tracking.parse(keywords.tracking)
        return cls(
            keywords=keywords,
            objective=objective,
            search=search,
            setup=setup,
            is_seed_drawn=seed is None,
            concurrency_follows_workers=isinstance(keywords.concurrency, str)
            and not keywords.asynchronous,
            workers=workers,
            gpu_is_optional=gpu_is_optional,
            recorded=_parse_record(keywords.record),
            checkpoint=keywords.checkpoint,
            callback=arguments.parse_callback(keywords.callback),
            progress=keywords.progress,
            tracking=tracking,
            baseline=_parse_baseline(keywords.baseline, objective, tracking),
            output=keywords.output,
        )

    def warn(self) -> None:
        """Of settings that are honoured, but are unlikely to do what the user wants."""
        warn_if_uncached()
        self.workers.warn_of_threads(self.objective, stacklevel=4)
        setup = self.setup
        is_small = self.objective.is_fixed or setup.enumerates
        if setup.round_size and setup.points_at_once < 0.9 * setup.round_size and not is_small:
            warnings.warn(
                f"n_islands and island_size give {setup.points_at_once:,} points at once, fewer "
                f"than concurrency={setup.round_size:,}; leave one of them open",
                stacklevel=3,
            )

    def about(self, setup: Setup | None = None) -> Run:
        """What listeners are told of the run, if it goes by ``setup``."""
        logged = self.keywords.logged()
        return Run(self.objective, setup or self.setup, self.workers.executor, logged, {})

    def quota(self) -> Quota:
        """Which evaluations the table wants."""
        return Quota(self.recorded, self.recorded_cells)

    def with_concurrency(self, concurrency: int) -> "Settings":
        """These, once the number that ``"workers"`` stands for is known."""
        search = dataclasses.replace(self.search, concurrency=concurrency)
        setup = search.setup(self.objective, self.setup.seed)
        return dataclasses.replace(
            self, search=search, setup=setup, concurrency_follows_workers=False
        )

    def with_seed(self, seed: int) -> "Settings":
        """The same run from another seed."""
        setup = dataclasses.replace(self.setup, seed=seed)
        return dataclasses.replace(self, setup=setup, is_seed_drawn=False)


def _parse_record(record: Any) -> float:
    if isinstance(record, bool | np.bool_):
        return math.inf if record else 0
    return whole("record, if not True or False,", record, 0)


def _parse_baseline(baseline: Any, objective: Objective, tracking: Tracking | None) -> bool:
    if baseline is None:
        return tracking is not None and objective.problem is not None
    fun = objective.fun
    if flag("baseline", baseline) and isinstance(fun, CudaObjective) and fun.cpu is None:
        raise SettingError("baseline needs the objective on the CPU too: CudaObjective(cpu=...)")
    return bool(baseline)
