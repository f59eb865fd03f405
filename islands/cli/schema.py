"""The typed schema of the command's configuration."""

import dataclasses
import functools
import inspect
import os
import typing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import MISSING

from islands.api.front import minimize
from islands.api.starts import ACCURACY
from islands.archipelago.migration import Migration
from islands.kernels.cuda.mapping import Cuda
from islands.methods import METHODS
from islands.reporting.tracking import Tracking
from islands.runtime.scheduling.elastic import Elastic

DEFAULT_DIM = 30
# By default, evaluations.csv has at most so many rows, and so many coordinates in all.
RECORDED_ROWS, RECORDED_NUMBERS = 100_000, 2_000_000

# The library's keywords that have another name here.
RENAMED = {"n_islands": "K", "island_size": "nu", "season_length": "T_mig", "rng": "seed"}

# Hydra reads 1e6 as a float, and an int field would refuse it. The library checks that it is whole.
Count = int | float | None

_HYDRA_TYPES: dict[Any, Any] = {
    int: int | float,
    int | None: Count,
    float | str: int | float | str,
    tuple[str, ...]: Any,
}
_PARAMETERS = inspect.signature(minimize).parameters


def conf_folder() -> Path:
    """Where the configs are: in the package if it was installed from a wheel, else beside it."""
    package = Path(__file__).parents[1]
    return package / "_conf" if (package / "_conf").is_dir() else package.parent / "conf"


def _key(help_text: str, keyword: str | None = None, **default: Any) -> Any:
    """A top-level key that sets ``keyword`` of ``minimize``, and by default shares its default."""
    default = default or {"default": _PARAMETERS[keyword or ""].default}
    return field(**default, metadata={"help": help_text, "keyword": keyword})


@dataclass
class Job:
    """One run."""

    problem: Any = MISSING
    method: Any = MISSING
    migration: Any = MISSING
    cuda: Any = MISSING
    elastic: Any = MISSING
    dim: Count = _key(
        f"number of variables [{DEFAULT_DIM}; for bbob 10; or that of the bounds]", default=None
    )
    K: Count = _key("number of islands [the method's choice; 4 for pso]", "n_islands")
    nu: Any = _key("particles on an island [from the dimension]", "island_size")
    T_mig: Count = _key("iterations between migrations [50, or auto's choice]", "season_length")
    concurrency: Any = _key("points to evaluate at once: a number, or workers", "concurrency")
    max_iter: Count = _key(
        "stop after these iterations [1000 given no limit, but for auto]", "max_iter"
    )
    max_evals: Count = _key(
        "stop after these evaluations [auto: 1e4 a variable, given no limit]", "max_evals"
    )
    max_time: float | None = _key("stop after these seconds", "max_time")
    target: float | None = _key("stop at this value or below", "target")
    stall: Count = _key("stop after these iterations without a gain", "stall")
    stall_tol: float = _key("a gain must exceed this", "stall_tol")
    seed: Count = _key("random seed [drawn and reported]", "seed")
    executor: str = _key("ray, processes, threads or local", "executor", default="ray")
    workers: Count = _key("how many [one a CPU; 1 for local]", "workers")
    resources: Any = _key("what one evaluation holds on Ray: {CPU: 4, GPU: 1}", "resources")
    runtime_env: Any = _key("what to send to RAY_ADDRESS: {working_dir: .}", "runtime_env")
    device: Any = _key("cpu, cuda, auto, or a list to deal out", "device")
    on_error: str = _key("raise, or skip a point that fails", "on_error")
    eval_timeout: float | None = _key("seconds allowed for one evaluation", "eval_timeout")
    x0: Any = _key("a point, or several, to start from", "x0")
    integrality: Any = _key("for each variable, whether it is an integer", "integrality")
    constraints: Any = _key("a list of {fun or A, lb, ub}", default=None)
    equality_tol: float | None = _key("slack of an equality [1e-6]", "equality_tol")
    n_constraints: Count = _key(
        "the objective returns (f, g), with so many g <= 0", "n_constraints"
    )
    maximize: bool = _key("find the maximum", "maximize")
    noisy: bool = _key("the same point gives different values; report a mean", "noisy")
    earlier: str | None = _key("a CSV file of evaluations to start from", default=None)
    checkpoint: str | None = _key(
        "a folder to resume from; a sweep skips finished jobs", default=None
    )
    record: Any = _key(
        f"write evaluations.csv: true, false or how many [{RECORDED_ROWS:,} if custom]",
        default=None,
    )
    starts: Count = _key(
        "repeat with this many seeds, and report the odds of success", default=None
    )
    accuracy: float = _key("with starts: how near the minimum counts as found", default=ACCURACY)
    parallel: bool = _key("with -m: run the jobs side by side, one on each worker", default=False)
    results: str = _key("the folder for outputs/, multirun/ and mlflow.db", default=".")
    dtype: str = _key("float64 or float32", "dtype")
    progress: bool = _key("show a progress bar", "progress", default=True)
    baseline: bool | None = _key("time one core too, for speedup [if built in]", default=None)
    tracking: bool | str = _key("log to MLflow: true, false or a URI", default=True)
    experiment: str = _key(
        "MLflow experiment; by default MLFLOW_EXPERIMENT_NAME, else",
        default=str(Tracking.experiment),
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
    """The user's own function."""

    name: str = "custom"
    objective: str | None = None
    bounds: Any = None
    args: list[Any] = field(default_factory=list)
    batch: bool = False
    factory: bool = False  # `objective` builds the objective, once on each worker, from `args`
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
    for name, create in METHODS.items():
        nodes[name] = _mirror(create(), name=name)
        if not (conf_folder() / "method" / f"{name}.yaml").exists():  # a method needs no file
            store.store(group="method", name=name, node=nodes[name])
    for name, node in nodes.items():
        store.store(group="schema", name=name, node=node)


def options(group: str) -> list[str]:
    """The choices of a config group."""
    files = {path.stem for path in (conf_folder() / group).glob("*.yaml")}
    return sorted(files | set(METHODS) if group == "method" else files)
