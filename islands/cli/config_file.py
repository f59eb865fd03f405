"""``--config FILE``: a file of plain keys, handed to Hydra as a config group."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from islands._checks import SettingError
from islands.cli import schema, sources
from islands.cli.yaml_file import YamlFile

# Each group, and its key that says which of its choices is meant.
GROUPS = {"problem": "name", "method": "name", "migration": "kind"}


def overrides_for(file: YamlFile, typed: Collection[str]) -> list[str]:
    """Store the file's keys with Hydra, and return the overrides that select them.

    ``typed`` are the keys on the command line.
    """
    _check(file)
    keys = _nested(sources.for_hydra(file, typed))
    overrides = []
    if isinstance(keys.get("method"), list):
        keys["method"] = {"name": "mixed", "methods": keys["method"]}
    for group, label in GROUPS.items():
        settings = keys.pop(group, {})
        if not isinstance(settings, dict):
            settings = {label: settings}
        name = settings.pop(label, None)
        name = "custom" if settings.keys() & {"objective", "command"} else name
        if "command" in settings:  # its files lie beside this one
            beside = file.path.absolute().parent / str(settings.get("folder") or ".")
            settings["folder"] = str(beside).replace("${", "\\${")
        if name and group not in typed:
            overrides.append(f"{group}={name}")
        if settings:
            keys[group] = settings
    node = OmegaConf.create(_anchored(keys, file.path.absolute().parent))
    ConfigStore.instance().store(group="file", name="given", node=node, package="_global_")
    return [*overrides, "+file=given"]


def _check(file: YamlFile) -> None:
    if not file.keys:
        raise SettingError(f"{file.path} is empty; it must hold keys and values, such as 'K: 8'")
    if "defaults" in file.keys:
        raise SettingError(
            f"{file.place('defaults')}: --config takes keys and their values, and no more; for a "
            "defaults list use --config-dir and --config-name"
        )
    kinds = {"": schema.Job, "problem.": schema.Custom}
    needed = {"problem.objective", "problem.shift", "problem.function", "problem.instance"}
    needed |= {f"{group}.{label}" for group, label in GROUPS.items()}
    for prefix, kind in kinds.items():
        needed |= {prefix + f.name for f in dataclasses.fields(kind) if f.default is not None}
    if not any(key.rpartition(".")[2] == "x0" for key in file.lines):
        needed |= {"problem.bounds"} if "problem.objective" in file.lines else set()
    for key in file.empty:  # any other is null, which leaves it to its default
        if key in needed:
            raise SettingError(f"{file.place(key)}: {key} has no value; give it one")


def _nested(keys: dict[Any, Any]) -> dict[Any, Any]:
    """Read ``problem.shift: 1`` as the command line would, and not as a key with a dot in it."""
    for key in [key for key in keys if "." in str(key)]:
        group, _, name = str(key).partition(".")
        settings = keys.setdefault(group, {})
        if group in GROUPS and isinstance(settings, str):
            settings = keys[group] = {GROUPS[group]: settings}
        if isinstance(settings, dict) and name not in settings:
            settings[name] = keys.pop(key)
    return keys


def _anchored(value: Any, folder: Path, key: str = "") -> Any:
    """``value`` with the code files that it names found from ``folder``."""
    if isinstance(value, dict):
        return {name: _anchored(each, folder, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_anchored(each, folder, key) for each in value]
    if key in ("objective", "fun", "constraints") and isinstance(value, str):
        source, _, name = value.strip().rpartition(":")
        path = folder / (source if source.endswith(".py") else f"{source}.py").replace("\\", "/")
        if path.is_file():
            return f"{path}:{name}".replace("${", "\\${")
    return value
