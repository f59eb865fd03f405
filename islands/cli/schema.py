"""The typed schema of the command's configuration."""

import dataclasses
import functools
import os
import typing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING

from islands.api.keywords import ABOUT, DEFAULTS, Keywords
from islands.api.starts import ACCURACY
from islands.archipelago.migration import Migration
from islands.kernels.cuda.mapping import Cuda
from islands.methods import ALL_METHODS
from islands.reporting.tracking import Tracking
from islands.runtime.scheduling.elastic import Elastic

DEFAULT_DIM = 30
# By default, evaluations.csv has at most so many rows, and so many numbers in all.
RECORDED_ROWS, RECORDED_NUMBERS = 100_000, 2_000_000

# The library's keywords that have another name here.
RENAMED = {name: about.key for name, about in ABOUT.items() if about.key}

# Hydra reads 1e6 as a float, and an int field would refuse it. The library checks that it is whole.
Count = int | float | None

_HYDRA_TYPES: dict[Any, Any] = {
    int: int | float,
    int | None: Count,
    float | str: int | float | str,
    tuple[str, ...]: Any,
}
# The type and the default of each key for which the keyword's own will not do.
_OWN_FORMS: dict[str, tuple[Any, Any]] = {
    "constraints": (Any, None),
    "seed": (Count, None),
    "executor": (str, "ray"),
    "dtype": (str, DEFAULTS["dtype"]),
    "checkpoint": (str | None, None),
    "record": (Any, None),
    "progress": (bool, True),
    "tracking": (bool | str, True),
}
_PLAIN_TYPES = (bool, bool | None, float, float | None, str)


def conf_folder() -> Path:
    """Where the configs are: in the package if it was installed from a wheel, else beside it."""
    package = Path(__file__).parents[1]
    return package / "_conf" if (package / "_conf").is_dir() else package.parent / "conf"


def _key(name: str, kind: Any, default: Any, text: str, keyword: str | None = None) -> Any:
    return name, kind, field(default=default, metadata={"help": text, "keyword": keyword})


def _keys_of_keywords() -> list[Any]:
    """A key for each keyword of ``minimize`` that has a help text."""
    keys = []
    for name, hint in typing.get_type_hints(Keywords).items():
        if (about := ABOUT.get(name)) and about.help:
            kind = hint if hint in _PLAIN_TYPES else _HYDRA_TYPES.get(hint, Any)
            kind, default = _OWN_FORMS.get(name, (kind, DEFAULTS[name]))
            keys.append(_key(about.key or name, kind, default, about.help, name))
    return keys


#: One run.
Job = dataclasses.make_dataclass(
    "Job",
    [
        *((group, Any, MISSING) for group in ("problem", "method", "migration", "cuda", "elastic")),
        _key(
            "dim",
            Count,
            None,
            f"number of variables [{DEFAULT_DIM}; for bbob 10; or that of the bounds]",
        ),
        *_keys_of_keywords(),
        _key("starts", Count, None, "repeat with this many seeds, and report the odds of success"),
        _key("accuracy", float, ACCURACY, "with starts: how near the minimum counts as found"),
        _key("parallel", bool, False, "with -m: run the jobs side by side, one on each worker"),
        _key("results", str, ".", "the folder for outputs/, multirun/ and mlflow.db"),
        _key(
            "experiment",
            str,
            str(Tracking.experiment),
            "MLflow experiment; by default MLFLOW_EXPERIMENT_NAME, else",
        ),
    ],
)


@dataclass
class Classic:
    """Sphere, Ackley, Rastrigin or Rosenbrock."""

    name: str = MISSING
    bounds: Any = None
    shift: Any = 0.0


@dataclass
class Cec2014:
    """A function of CEC 2014."""

    name: str = "cec2014"
    function: Count = 1
    data: str | None = None


@dataclass
class Generated:
    """A function of cuROB or BBOB."""

    name: str = MISSING
    function: Count = MISSING
    instance: Count = MISSING


@dataclass
class Custom:
    """The user's own function, or a program."""

    name: str = "custom"
    objective: str | None = None
    bounds: Any = None
    args: list[Any] = field(default_factory=list)
    batch: bool = False
    factory: bool = False  # `objective` builds the objective, once on each worker, from `args`
    command: Any = None  # this and the next four are the arguments of a Program
    templates: Any = None
    files: Any = None
    outputs: Any = None
    folder: str | None = None
    x0: Any = None
    integrality: Any = None
    constraints: Any = None


@dataclass
class Mixed:
    """Several methods, dealt out over the islands: names, or mappings with a name and settings."""

    name: str = "mixed"
    methods: list[Any] = MISSING


def _mirror(settings: Any, **constants: str) -> type:
    """A mutable dataclass with the fields and the values of the frozen ``settings``."""
    hints = typing.get_type_hints(type(settings))
    fields: list[Any] = [(name, str, value) for name, value in constants.items()]
    for each in dataclasses.fields(settings):
        kind = _HYDRA_TYPES.get(hints[each.name], hints[each.name])
        default = getattr(settings, each.name) if constants else each.default
        if isinstance(default, tuple):
            default = field(default_factory=functools.partial(list, default))
        fields.append((each.name, kind, default))
    return dataclasses.make_dataclass(type(settings).__name__, fields)


def is_submitted_job() -> bool:
    """Whether ``ray job submit`` started this process, in a temporary copy of the user's folder."""
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def _results_folder() -> str:
    return str(Path.home() / "islands-results") if is_submitted_job() else "."


def register() -> None:
    """Make the schemas known to Hydra."""
    store = ConfigStore.instance()
    job = Job(cuda=_mirror(Cuda())(), elastic=_mirror(Elastic())(), results=_results_folder())
    nodes = {"job": job, "classic": Classic, "custom": Custom, "mixed": Mixed}
    nodes |= {"cec2014": Cec2014, "generated": Generated, "migration": _mirror(Migration())}
    for name, create in ALL_METHODS.items():
        nodes[name] = _mirror(create(), name=name)
        if not (conf_folder() / "method" / f"{name}.yaml").exists():  # a method needs no file
            store.store(group="method", name=name, node=nodes[name])
    for name, node in nodes.items():
        store.store(group="schema", name=name, node=node)


def options(group: str) -> list[str]:
    """The choices of a config group."""
    files = {path.stem for path in (conf_folder() / group).glob("*.yaml")}
    return sorted(files | set(ALL_METHODS) if group == "method" else files)
