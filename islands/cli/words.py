"""Rewriting the command line for Hydra: ``--config FILE``, and forms that it would trip over."""

import argparse
import re
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from islands._checks import SettingError
from islands.cli.sources import read_yaml

_GROUPS = {"problem": "name", "method": "name", "migration": "kind"}
_VALUED = ("--config-path", "--config-dir", "--config-name")


def prepared(words: list[str]) -> list[str]:
    """Hydra's arguments. A file's keys come under those on the command line."""
    parser = argparse.ArgumentParser("islands", add_help=False, allow_abbrev=False)
    parser.add_argument("--config")
    parser.add_argument("-m", "--multirun", action="store_true")
    for flag, short in zip(_VALUED, ("-cp", "-cd", "-cn"), strict=True):
        parser.add_argument(flag, short)
    given, rest = parser.parse_known_args(words)
    # Hydra would look for a relative --config-path inside the installed package.
    folders = [
        each and str(Path(each).absolute()) for each in (given.config_path, given.config_dir)
    ]
    flags = dict(zip(_VALUED, [*folders, given.config_name], strict=True))
    file = given.config and Path(given.config).expanduser()
    if given.config_name and not file:
        file = _plain_config(given.config_name, [*filter(None, folders), "."])
        if file:
            flags["--config-name"] = flags["--config-path"] = None
    rest = [part for word in rest for part in _expanded(word)]
    if file:
        typed = {word.partition("=")[0] for word in rest}
        rest = [word for word in _overrides_for(file) if word.partition("=")[0] not in typed] + rest
    # Argparse cannot take a flag between two overrides.
    return ["-m"] * given.multirun + [f"{flag}={v}" for flag, v in flags.items() if v] + rest


def _expanded(word: str) -> list[str]:
    """To Hydra, ``method=[a,b]`` would mean merging two configs."""
    listed = re.fullmatch(r"method=(\[.*\])", word)
    return ["method=mixed", f"method.methods={listed[1]}"] if listed else [word]


def _plain_config(name: str, folders: list[str]) -> Path | None:
    """The file that ``--config-name`` names, if it just holds keys and has no defaults list."""
    for folder in folders:
        path = Path(folder, name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
        if path.is_file():
            return None if "defaults" in read_yaml(path) else path
    return None


def _overrides_for(path: Path) -> list[str]:
    """Store the file's keys with Hydra, and return the overrides that select them."""
    keys: Any = OmegaConf.to_container(read_yaml(path), resolve=False)
    if not isinstance(keys, dict) or "defaults" in keys:
        raise SettingError(f"{path} must hold keys and their values, such as 'K: 8', and no more")
    overrides = []
    if isinstance(keys.get("method"), list):
        keys["method"] = {"name": "mixed", "methods": keys["method"]}
    for group, label in _GROUPS.items():
        settings = keys.pop(group, {})
        if not isinstance(settings, dict):
            settings = {label: settings}
        name = settings.pop(label, None)
        if name := "custom" if "objective" in settings else name:
            overrides.append(f"{group}={name}")
        if settings:
            keys[group] = settings
    node = OmegaConf.create(_anchored(keys, path.absolute().parent))
    ConfigStore.instance().store(group="file", name="given", node=node, package="_global_")
    return [*overrides, "+file=given"]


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
