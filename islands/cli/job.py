"""Turning a job's configuration into the arguments of ``minimize``."""

import dataclasses
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

from scipy.optimize import LinearConstraint, NonlinearConstraint

from islands import methods, problems
from islands._checks import SettingError, choice, shown, suggestion, whole
from islands.api.earlier.source import Earlier
from islands.api.settings import Settings
from islands.archipelago.migration import Migration
from islands.checkpoint.format import Checkpoint
from islands.cli import schema
from islands.cli.loading import load
from islands.kernels.cuda.mapping import Cuda
from islands.methods import PSO
from islands.problems.box import MAX_DIM, read_pairs
from islands.problems.forms import PerWorker
from islands.problems.program import Program
from islands.runtime.scheduling.elastic import Elastic

_BUILT_IN = [name for name in problems.__all__ if name.islower()]


def arguments(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """All but ``tracking``, ``checkpoint`` and ``output``. Files are found from ``folder``."""
    problem = dict(config["problem"])
    for key in ("x0", "integrality", "constraints"):  # each may stand with the problem instead
        if (value := problem.pop(key, None)) is not None:
            if config[key] is not None:
                raise SettingError(f"{key} and problem.{key} are one setting; give only one")
            config = {**config, key: value}
    keys = {each.name: each.metadata.get("keyword") for each in dataclasses.fields(schema.Job)}
    chosen = {keyword: config[key] for key, keyword in keys.items() if keyword}
    del chosen["tracking"], chosen["checkpoint"]
    chosen.update(_problem(problem, config["dim"], folder, config["x0"] is not None))
    built_in = isinstance(chosen["fun"], problems.Problem)
    elastic = Elastic(**config["elastic"])
    return {
        **chosen,
        "constraints": _constraints(config["constraints"], folder),
        "earlier": _earlier(config["earlier"], folder),
        "method": _method(config["method"]),
        "migration": _migration(config["migration"]),
        "device": _device(config["device"], Cuda(**config["cuda"])),
        "elastic": None if elastic == Elastic() else elastic,
        "record": config["record"] or False,
        "baseline": built_in if config["baseline"] is None else config["baseline"],
    }


def with_default_record(config: dict[str, Any], settings: Settings) -> Settings:
    """Unless ``record`` is given, the first evaluations of the user's own problem are kept."""
    if config["record"] is not None or settings.objective.problem:
        return settings
    most, cells = schema.RECORDED_ROWS, schema.RECORDED_NUMBERS
    return dataclasses.replace(settings, recorded=most, recorded_cells=cells)


def _earlier(given: Any, folder: Path) -> Earlier | None:
    """A path, or the arguments of ``Earlier`` with one."""
    if not given:
        return None
    settings: dict[str, Any] = dict(given) if isinstance(given, dict) else {"source": given}
    source = settings.pop("source", None)
    if not isinstance(source, str) or settings.keys() - {"columns", "fill"}:
        wanted = "a path, or {source, columns, fill}"
        raise SettingError(f"earlier must be {wanted}; got {shown(given)}")
    return Earlier(folder / Path(source).expanduser(), **settings)


def _migration(settings: dict[str, Any]) -> Migration | None:
    if settings["kind"] != "default":
        return Migration(**settings)
    rest = {**settings, "kind": Migration.kind}
    return None if Migration(**rest) == Migration() else Migration(**rest)


def _method(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    if settings.get("name") == "mixed":
        return list(map(_method, settings["methods"]))
    known = ["name", *vars(methods.resolve(settings.get("name")))]
    for key in settings.keys() - known:
        raise SettingError(f"method {settings['name']} has no key {key!r}{suggestion(key, known)}")
    return methods.rebuilt(**settings)


def _device(device: Any, cuda: Cuda) -> Any:
    if cuda == Cuda():
        return device
    listed = device if isinstance(device, list) else [device]
    if "cuda" not in listed:
        raise SettingError("the cuda.* keys need device=cuda")
    return [cuda if each == "cuda" else each for each in listed]


def _problem(settings: dict[str, Any], dim: Any, folder: Path, has_x0: bool) -> dict[str, Any]:
    name, bounds = settings.pop("name"), settings.get("bounds")
    if dim is not None:
        dim = whole("dim", dim, 1, MAX_DIM)
    elif isinstance(bounds, list) and bounds and isinstance(bounds[0], list):
        dim = len(bounds)
    if "objective" not in settings:
        create = getattr(problems, choice("problem.name", name, _BUILT_IN))
        if settings.get("data"):
            settings["data"] = folder / Path(settings["data"]).expanduser()
        return {
            "fun": create(dim=dim or (10 if name == "bbob" else schema.DEFAULT_DIM), **settings)
        }
    if bounds is None and not has_x0:
        raise SettingError("problem=custom needs bounds, such as 'problem.bounds=[[0,1],[-5,5]]'")
    if bounds is None or isinstance(bounds, dict):
        if dim is not None:
            raise SettingError("dim follows from the named variables or from x0; leave it out")
        pairs: Any = bounds
    else:
        pairs = read_pairs(bounds, dim)
    fun, args = _own_objective(settings, folder), tuple(settings["args"])
    if settings["factory"]:
        fun, args = PerWorker(fun, *args), ()
    return {"fun": fun, "bounds": pairs, "args": args, "batch": settings["batch"]}


def _own_objective(settings: dict[str, Any], folder: Path) -> Any:
    given = {k: settings[k] for k in ("templates", "files", "outputs") if settings[k] is not None}
    if settings["command"] is None:
        for key in given:
            raise SettingError(f"problem.{key} needs problem.command")
        return load("problem.objective", settings["objective"], folder)
    if settings["objective"] or settings["factory"]:
        raise SettingError("problem.command is the objective, so leave out objective and factory")
    return Program(settings["command"], **given, folder=folder / (settings["folder"] or "."))


def suits_auto(config: dict[str, Any], typed: Collection[str], checkpoint: Path | None) -> bool:
    """Whether a job that has not chosen its method should get ``auto`` in place of PSO.

    That is the user's own problem, with no setting that is meant for PSO's islands or iterations,
    and no checkpoint of a run that had PSO.
    """
    is_shaped = any(config[key] is not None for key in ("K", "nu", "T_mig", "max_iter"))
    is_shaped |= _migration(config["migration"]) is not None or config["device"] != "cpu"
    is_shaped |= config["elastic"]["islands_per_worker"] is not None
    is_tuned = any(key.startswith("method") for key in typed) or _method(config["method"]) != PSO()
    if "objective" not in config["problem"] or is_shaped or is_tuned:
        return False
    try:
        stored = checkpoint and Checkpoint.read(checkpoint)
    except SettingError:  # the run says what is wrong with it
        stored = None
    return not stored or stored.identity["auto"] is not None


def _constraints(given: Any, folder: Path) -> list[Any]:
    """Each is {fun, lb, ub}, {A, lb, ub}, or names SciPy constraints in a file or a module."""
    constraints: list[Any] = []
    for number, each in enumerate(
        [] if given is None else given if isinstance(given, list) else [given]
    ):
        name = f"constraints[{number}]"
        if isinstance(each, str):
            named = load(name, each, folder)
            constraints += named if isinstance(named, list | tuple) else [named]
            continue
        keys = set(each) if isinstance(each, dict) else set()
        if keys - {"lb", "ub"} not in ({"fun"}, {"A"}) or len(keys) < 2:
            raise SettingError(f"{name} must have fun or A, and lb or ub; got {shown(each)}")
        limits = _limit(each.get("lb"), -math.inf), _limit(each.get("ub"), math.inf)
        if "fun" in each:
            constraints.append(
                NonlinearConstraint(load(f"{name}.fun", each["fun"], folder), *limits)
            )
            continue
        try:
            constraints.append(LinearConstraint(each["A"], *limits))
        except (TypeError, ValueError) as error:
            raise SettingError(f"{name}: {error}") from None
    return constraints


def _limit(value: Any, absent: float) -> Any:
    if isinstance(value, list):
        return [_limit(each, absent) for each in value]
    return absent if value is None else value
