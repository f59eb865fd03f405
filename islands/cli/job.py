"""Turning a job's configuration into the arguments of ``minimize``."""

import dataclasses
from pathlib import Path
from typing import Any

from islands import problems
from islands._checks import SettingError, choice, whole
from islands.archipelago.migration import Migration
from islands.cli import schema
from islands.cli.loading import load
from islands.methods import METHODS, Method
from islands.problems.box import MAX_DIM, Box

_BUILT_IN = [name for name in problems.__all__ if name.islower()]


def arguments(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """All but ``tracking`` and ``output``. The user's files are found from ``folder``."""
    keys = {each.name: each.metadata.get("keyword") for each in dataclasses.fields(schema.Job)}
    chosen = {keyword: config[key] for key, keyword in keys.items() if keyword}
    chosen.update(_problem(dict(config["problem"]), config["dim"], folder))
    built_in = isinstance(chosen["fun"], problems.Problem)
    return {
        **chosen,
        "method": _method(dict(config["method"])),
        "migration": Migration(**config["migration"]),
        "baseline": built_in if config["baseline"] is None else config["baseline"],
    }


def _method(settings: dict[str, Any]) -> Method:
    defaults: Any = METHODS[choice("method.name", settings.pop("name"), METHODS)]()
    method: Method = dataclasses.replace(defaults, **settings)
    return method


def _problem(settings: dict[str, Any], dim: Any, folder: Path) -> dict[str, Any]:
    name, bounds = settings.pop("name"), settings.get("bounds")
    if dim is not None:
        dim = whole("dim", dim, 1, MAX_DIM)
    elif isinstance(bounds, list) and bounds and isinstance(bounds[0], list):
        dim = len(bounds)
    if "objective" not in settings:
        create = getattr(problems, choice("problem.name", name, _BUILT_IN))
        return {"fun": create(dim=dim or schema.DEFAULT_DIM, **settings)}
    if bounds is None:
        raise SettingError("problem=custom needs bounds, such as 'problem.bounds=[[0,1],[-5,5]]'")
    return {
        "bounds": Box.parse(bounds, dim).pairs(),
        "fun": load("problem.objective", settings["objective"], folder),
        "args": tuple(settings["args"]),
        "batch": settings["batch"],
    }
