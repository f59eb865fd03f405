"""What makes two calls the same run, so that one may go on from the other's checkpoint.

Budgets, executors, workers and devices may differ. A function is known here by its name alone, so
that a bug in it can be mended without losing the run; ``api/resume.py`` checks its values.
"""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Mapping
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from islands._checks import SettingError, shown
from islands.archipelago.setup import Setup
from islands.problems.forms import CudaObjective, PerWorker
from islands.problems.objective import Objective
from islands.problems.problem import Problem
from islands.problems.program import Program


def describe(objective: Objective, setup: Setup, keywords: dict[str, Any]) -> dict[str, Any]:
    """The run's identity, as JSON would give it back. ``keywords`` go in as they are."""
    constraints = objective.constraints
    identity = {
        "space": objective.space and objective.space.description(),
        **keywords,
        "earlier": objective.earlier and objective.earlier.digest,
        "objective": _outline(objective.problem or objective.fun),
        "args": _outline(objective.args),
        "bounds": objective.bounds.pairs(),
        "dtype": objective.box.dtype.name,
        "x0": objective.guesses.tolist(),
        "integrality": objective.integers.which.tolist() if objective.integers else [],
        "constraints": constraints and _outline(list(map(_stated, constraints.parts))),
        "equality_tol": constraints and constraints.tolerance,
        "concurrency": setup.concurrency,
        "n_islands": setup.n_islands,
        "auto": setup.auto and _outline(vars(setup.auto)),
        "method": [
            {"name": spec.method.name, **_outline(vars(spec.method))} for spec in setup.specs
        ],
        "island_size": [spec.size for spec in setup.specs],
        "season_length": setup.season_length,
        "migration": vars(setup.migration),
        "seed": setup.seed,
    }
    for name in ("method", "island_size"):  # a list of devices lengthens these, and changes nothing
        identity[name] = _period(identity[name], setup.n_islands)
    if steering := setup.steering:  # auto treats its own choices differently from the user's
        identity["season_length"] = None if steering.lengthens else identity["season_length"]
        identity["island_size"] = None if steering.chose_sizes else identity["island_size"]
    return dict(json.loads(json.dumps(identity)))


def of_earlier(points: NDArray[Any], outcomes: NDArray[np.float64]) -> Any:
    """What identifies earlier evaluations: digests of their coordinates and of their outcomes."""
    return _outline([points, outcomes])


def _stated(constraint: Any) -> dict[str, Any]:
    return {name: each for name, each in vars(constraint).items() if name != "scale"}


def require_same(stored: dict[str, Any], given: dict[str, Any], where: object) -> None:
    """Refuse, naming the first setting that differs."""
    if stored["auto"] and given["auto"]:  # a later release has more parts; "method" has those used
        given = given | {"auto": given["auto"] | {"parts": stored["auto"]["parts"]}}
        if _names(stored["method"]) == _names(given["method"]):
            del given["method"]  # their settings came from the checkpoint
    if given["space"]:  # its coordinates are computed, and another CPU may round them differently
        given = {n: each for n, each in given.items() if not _is_rounding(n, stored.get(n), each)}
    for name, value in given.items():
        was: Any = stored.get(name)
        if json.dumps(was, sort_keys=name != "space") == json.dumps(
            value, sort_keys=name != "space"
        ):
            continue
        while type(was) is type(value) and isinstance(was, list | dict) and len(was) == len(value):
            keys = was if isinstance(was, dict) else range(len(was))
            key = next((k for k in keys if _at(value, k) != was[k]), None)
            if key is None or name.startswith("bounds["):
                break
            name, was, value = f"{name}[{key!r}]", was[key], _at(value, key)
        raise SettingError(
            f"the checkpoint in {where} is of another run: its {name} is {shown(was)}, not "
            f"{shown(value)}. Repeat that call, or {way_on(where)}"
        )


def _is_rounding(name: str, was: Any, now: Any) -> bool:
    is_alike = name in ("bounds", "x0") and np.shape(was) == np.shape(now)
    return is_alike and np.allclose(was, now, rtol=1e-14, atol=0)


def way_on(where: object) -> str:
    """The end of a refusal: how to go on with a study that has changed."""
    return (
        f"name another folder, and bring this one's evaluations along with earlier={str(where)!r}"
    )


def add_defaults(stored: dict[str, Any], setup: Setup) -> None:
    """Give a ``stored`` identity the settings that have been added since, at their defaults."""
    kinds = {spec.method.name: spec.method for spec in setup.specs}
    pairs = [(each, kinds.get(each["name"])) for each in stored["method"]]
    for was, settings in [
        *pairs,
        (stored["auto"], setup.auto),
        (stored["migration"], setup.migration),
    ]:
        for field in (
            dataclasses.fields(settings) if was and dataclasses.is_dataclass(settings) else ()
        ):
            if field.default is not dataclasses.MISSING:
                was.setdefault(field.name, _outline(field.default))


def _names(methods: list[dict[str, Any]]) -> set[str]:
    return {method["name"] for method in methods}


def _at(container: Any, key: Any) -> Any:
    return container.get(key) if isinstance(container, dict) else container[key]


def _period(items: Any, n_islands: int) -> Any:
    """The shortest list that is dealt out over the islands as ``items`` is."""
    dealt = (2 * items)[:n_islands]
    return next(
        items[:n]
        for n in range(1, len(items) + 1)
        if all(x == items[i % n] for i, x in enumerate(dealt))
    )


def _contents(value: Any) -> Any:
    """Simpler data for the data of other specs that users pass; None if it is no such spec."""
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, bytes | bytearray):
        return f"bytes {_digest(bytes(value))}"
    if isinstance(value, set | frozenset):
        return sorted(str(_outline(each)) for each in value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    if isinstance(value, SimpleNamespace):
        return vars(value)
    if hasattr(value, "tocoo"):  # a sparse matrix
        entries = value.tocoo()
        return [entries.shape, entries.row, entries.col, entries.data]
    with contextlib.suppress(TypeError, ValueError, RuntimeError):  # as for an array on a GPU
        if hasattr(value, "__array__"):  # a data frame, for one
            array = np.asarray(value)
            return array.tolist() if array.dtype.hasobject else array
    return None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _outline(value: Any, depth: int = 0) -> Any:
    """Plain data as it is, arrays by their digest, and anything else by its name."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"array{value.shape} {_digest(value.tobytes())}"
    if depth > 8:
        return type(value).__name__
    inner = functools.partial(_outline, depth=depth + 1)
    if isinstance(value, tuple | list):
        items = list(map(inner, value))
        return items if len(items) <= 100 else f"list {_digest(json.dumps(items).encode())}"
    if isinstance(value, Mapping):
        return {str(inner(key)): inner(each) for key, each in value.items()}
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, PerWorker):
        return inner([value.factory, value.args, value.kwargs])
    if isinstance(value, Program):
        return value.fingerprint()
    if isinstance(value, CudaObjective):
        return inner([value.__name__, value.function.data])
    if isinstance(value, Problem):
        return inner({"name": value.name, **value.parameters})
    if not callable(value) and (contents := _contents(value)) is not None:
        return inner(contents)
    name = getattr(value, "__name__", type(value).__name__)
    if name == "<lambda>" and isinstance(code := getattr(value, "__code__", None), CodeType):
        constants = [each for each in code.co_consts if isinstance(each, int | float)]
        return f"lambda {_digest(repr((code.co_names, code.co_freevars, constants)).encode())}"
    return str(name)
