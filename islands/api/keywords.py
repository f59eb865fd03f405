"""Every keyword of a run, with its default. ``minimize``'s docstring says what each means.

The signatures of ``minimize`` and ``Optimizer``, the command's keys and help, a checkpoint's
identity and the logged params all follow from :class:`Keywords`. So a new keyword takes a field
here, a paragraph in that docstring, and the code that honours it.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from islands._checks import SettingError, choice, flag, real, settle, whole
from islands.api import arguments
from islands.archipelago.migration import Migration
from islands.kernels.cuda.mapping import Cuda
from islands.methods import Auto, Method
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.outputs import parse_objectives, parse_reference, parse_requirements
from islands.reporting.tracking import Tracking
from islands.runtime.scheduling.elastic import Elastic

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class About(NamedTuple):
    """What follows from a keyword."""

    help: str | None = None  # of the command's key; None if the command sets it another way
    key: str | None = None  # the key's name, if that is not the keyword's
    check: Callable[[str, Any], Any] | None = None  # of a name and a value; gives it as plain data
    needs_workers: bool = False  # so an Optimizer does not take it
    identifies: bool = False  # a checkpoint is of another run if its checked value differs
    is_logged: bool = False  # its checked value is a param; others are logged as they are resolved


def _field(default: Any, text: str | None = None, **about: Any) -> Any:
    return dataclasses.field(default=default, metadata={"about": About(text, **about)})


def _problem(default: Any, text: str, check: Callable[[str, Any], Any] | None = None) -> Any:
    """A keyword that is plain data, and part of what run this is."""
    return _field(default, text, check=check, identifies=True, is_logged=True)


_running = functools.partial(_field, needs_workers=True)
_positive = functools.partial(real, low=0, open_low=True)


@dataclass(frozen=True)
class Keywords:
    """As they were given, except that those with a ``check`` have passed it."""

    fun: Callable[..., Any] | PerWorker | CudaObjective
    bounds: Any = _field(None)
    args: Any = _running(())
    _: KW_ONLY
    batch: bool = _running(False, check=flag)
    x0: Any = _field(None, "a point, or several, to start from")
    integrality: ArrayLike | None = _field(None, "for each variable, whether it is an integer")
    constraints: Any = _field((), "a list of {fun or A, lb, ub}")
    equality_tol: float | None = _field(None, "slack of an equality [1e-6]", check=_positive)
    n_constraints: int = _problem(
        0,
        "the objective returns (f, g), with so many g <= 0",
        functools.partial(whole, low=0, high=10**6),
    )
    objectives: int | str | Mapping[str, str] | Sequence[str] | None = _problem(
        None, "the outputs to optimise: a name, a list, {name: max}, or their number"
    )
    require: Mapping[str, Any] | None = _problem(
        None, "limits on outputs: {gain: [70, null]}", lambda _, given: parse_requirements(given)
    )
    residuals: bool = _problem(
        False, "the objective is a vector; minimise its sum of squares", flag
    )
    maximize: bool | Sequence[bool] = _problem(False, "find the maximum; or a list, by objective")
    reference: Any = _problem(None, "with several objectives: the worst value of interest of each")
    noisy: bool = _problem(False, "the same point gives different values; report a mean", flag)
    earlier: Any = _field(
        None, "a CSV file or a run's folder to start from, or {source, columns, fill}"
    )
    method: str | Auto | Method | Sequence[str | Method] = _field("auto")
    n_islands: int | None = _field(
        None, "number of islands [the method's choice; 4 for pso]", key="K"
    )
    island_size: int | Sequence[int | None] | None = _field(
        None, "particles on an island [from the dimension]", key="nu"
    )
    season_length: int | None = _field(
        None, "iterations between migrations [50, or auto's choice]", key="T_mig"
    )
    migration: str | Migration | None = _field(None)
    concurrency: int | str | None = _field(None, "points to evaluate at once: a number, or workers")
    asynchronous: bool = _problem(False, "give each free worker a new point at once", flag)
    max_iter: int | None = _field(
        None, "stop after these iterations [1000 given no limit, but for auto]"
    )
    max_evals: int | None = _field(
        None, "stop after these evaluations [auto: 1e4 a variable, given no limit]"
    )
    max_time: float | None = _running(None, "stop after these seconds")
    target: float | None = _field(None, "stop at this value or below")
    stall: int | None = _field(None, "stop after these iterations without a gain")
    stall_tol: float = _field(0.0, "a gain must exceed this")
    seed: int | np.random.Generator | None = _field(None, "random seed [drawn and reported]")
    rng: int | np.random.Generator | None = _field(None, key="seed")
    executor: str = _running("local", "ray, processes, threads or local")
    workers: int | None = _running(None, "how many [one a CPU; 1 for local]")
    elastic: Elastic | None = _running(None)
    resources: Mapping[str, float] | None = _running(
        None, "what one evaluation holds on Ray: {CPU: 4, GPU: 1}"
    )
    runtime_env: dict[str, Any] | None = _running(
        None, "what to send to RAY_ADDRESS: {working_dir: .}"
    )
    device: str | Cuda | Sequence[str | Cuda] = _running(
        "cpu", "cpu, cuda, auto, or a list to deal out"
    )
    dtype: DTypeLike = _field("float64", "float64 or float32")
    on_error: str = _running(
        "raise",
        "raise, or skip a point that fails",
        check=functools.partial(choice, allowed=("raise", "skip")),
        is_logged=True,
    )
    eval_timeout: float | None = _running(
        None, "seconds allowed for one evaluation", check=_positive, is_logged=True
    )
    checkpoint: str | os.PathLike[str] | None = _running(
        None, "a folder to resume from; a sweep skips finished jobs"
    )
    record: bool | int = _field(
        False, "write evaluations.csv: true, false or how many [100,000 if custom]"
    )
    keep_folders: bool = _running(
        False, "keep every evaluation's folder, not only the best and the failed", check=flag
    )
    callback: Callable[..., Any] | None = _running(None)
    progress: bool = _running(False, "show a progress bar", check=flag)
    tracking: bool | str | Tracking | None = _running(False, "log to MLflow: true, false or a URI")
    baseline: bool | None = _running(None, "time one core too, for speedup [if built in]")
    output: str | os.PathLike[str] | None = _running(None)

    def __post_init__(self) -> None:
        settle(self, bounds=arguments.rereadable(self.bounds))
        for name, check in _CHECKS.items():
            if (value := getattr(self, name)) is not DEFAULTS[name]:
                settle(self, **{name: check(name, value)})
        objectives, maximize = parse_objectives(self.objectives, self.maximize)
        settle(self, objectives=objectives, maximize=maximize)
        if self.reference is not None:
            settle(self, reference=parse_reference(self.reference, objectives))
        if self.require and not isinstance(objectives, str | list):
            raise SettingError("require needs objectives=, the name of the output to optimise")
        for name in _OF_ONE_OBJECTIVE if isinstance(maximize, list) else ():
            if getattr(self, name) is not DEFAULTS[name]:
                raise SettingError(f"{name} does not go with several objectives")
        if self.residuals and maximize:
            raise SettingError(
                "residuals=True minimises a sum of squares, so it cannot be maximised"
            )

    def identifying(self) -> dict[str, Any]:
        """Those that are part of a checkpoint's identity; None for one that is not set."""
        return {n: getattr(self, n) or None for n, about in ABOUT.items() if about.identifies}

    def logged(self) -> dict[str, Any]:
        """Those that are logged as they are, by their keys."""
        return {a.key or n: getattr(self, n) for n, a in ABOUT.items() if a.is_logged}


_OF_ONE_OBJECTIVE = "noisy", "residuals", "target"
_FIELDS = dataclasses.fields(Keywords)[1:]
ABOUT: dict[str, About] = {each.name: each.metadata["about"] for each in _FIELDS}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in _FIELDS}
OF_AN_OPTIMIZER = [name for name, about in ABOUT.items() if not about.needs_workers]
_CHECKS = {name: about.check for name, about in ABOUT.items() if about.check}


def parameters(names: Iterable[str]) -> list[inspect.Parameter]:
    """Those of some keywords, for a signature."""
    return [inspect.signature(Keywords).parameters[name] for name in names]


def signature_of(
    source: Callable[Arguments, Any],
) -> Callable[[Callable[..., Result]], Callable[Arguments, Result]]:
    """Show a function to ``help``, editors and type checkers with the arguments of ``source``."""

    def decorate(function: Any) -> Any:
        returned = inspect.signature(function).return_annotation
        function.__signature__ = inspect.signature(source).replace(return_annotation=returned)
        return function

    return decorate
