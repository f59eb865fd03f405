"""What a sweep is going to do, as far as can be told before its first job."""

import math
import shlex
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Override, RangeSweep
from omegaconf import DictConfig, OmegaConf

from islands._checks import SettingError

MAX_JOBS = 100_000

_OF_THE_PARENT = ("tracking", "experiment", "results", "checkpoint")


@dataclass(frozen=True)
class Plan:
    """The keys of a sweep, and the plugins that carry it out."""

    swept: list[str]
    typed: list[str]  # all keys with an override, swept or not
    name: str  # the swept keys with their values
    overrides: str
    may_run_elsewhere: bool  # the launcher is not Hydra's own


def read(config: DictConfig) -> Plan:
    """The plan of the sweep that ``config`` describes. One that cannot be honoured is refused."""
    sweeper = config.hydra.sweeper
    words: Any = OmegaConf.to_container(config.hydra.overrides.task, resolve=False)
    words = [word for word in words if word != "+file=given"]
    params = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
    parsed = {each.key_or_group: each for each in _parsed(params + words)}
    swept = {key: each for key, each in parsed.items() if each.is_sweep_override()}
    if sweeper._target_.endswith(".BasicSweeper"):
        jobs = math.prod(map(_count, swept.values()))
        if jobs > MAX_JOBS:
            raise SettingError(f"the sweep has {jobs:,} jobs, and the limit is {MAX_JOBS:,}")
    else:
        _check_sweeper(config, list(swept))
    plan = Plan(
        swept=[*swept, *(sweeper.get("search_space") or ())],
        typed=list(parsed),
        name=" ".join(str(each.input_line) for each in swept.values()) or " ".join(words),
        overrides=shlex.join(params + words),
        may_run_elsewhere=not config.hydra.launcher._target_.endswith(".BasicLauncher"),
    )
    if plan.may_run_elsewhere:
        if config.parallel or "parallel" in swept:
            raise SettingError("parallel=true does not go with a hydra/launcher; choose one")
        for key in swept.keys() & _OF_THE_PARENT:
            raise SettingError(f"with a hydra/launcher, all jobs must have the same {key}")
    return plan


def swept_among(words: list[str]) -> list[str]:
    """Those of ``words`` that list several values."""
    return [str(each.input_line) for each in _parsed(words) if each.is_sweep_override()]


def _parsed(words: list[str]) -> list[Override]:
    return OverridesParser.create().parse_overrides(words)


def _count(override: Override) -> int:
    values = override._value
    if isinstance(values, RangeSweep) and values.step:
        return max(0, math.ceil(((values.stop or 0) - (values.start or 0)) / values.step))
    return len(values.list) if isinstance(values, ChoiceSweep) else 1


def _check_sweeper(config: DictConfig, swept: list[str]) -> None:
    """A sweeper such as Optuna's chooses the next jobs by the values of those before."""
    if config.parallel or "parallel" in swept:
        raise SettingError(
            "a hydra/sweeper needs each job's value at once, so it does not go with "
            "parallel=true; use hydra/launcher=joblib"
        )
    direction = config.hydra.sweeper.get("direction")
    if config.maximize and getattr(direction, "name", direction) == "minimize":
        raise SettingError("with maximize=true, add hydra.sweeper.direction=maximize")
