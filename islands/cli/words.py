"""Reading the command line: what Hydra gets of it, and what was meant by a form that is wrong."""

import argparse
import dataclasses
import itertools
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from hydra._internal.utils import get_args_parser

from islands._checks import SettingError, suggestion
from islands.cli import config_file, passwords, schema, sources
from islands.cli.commands import COMMANDS
from islands.cli.yaml_file import YamlFile

_VALUED = ("--config-path", "--config-dir", "--config-name")


@dataclass(frozen=True)
class CommandLine:
    """The command line, as Hydra is to get it."""

    flags: list[str]
    overrides: list[str]
    file: YamlFile | None  # that of --config


def read_command_line(words: list[str]) -> CommandLine:
    """A file's keys come under those on the command line."""
    passwords.begin(reveal="--resolve" not in words)
    parser = argparse.ArgumentParser("islands", add_help=False, allow_abbrev=False)
    parser.error = _refuse  # type: ignore[method-assign, assignment]
    parser.add_argument("--config")
    parser.add_argument("-m", "--multirun", action="store_true")
    for flag, short in zip(_VALUED, ("-cp", "-cd", "-cn"), strict=True):
        parser.add_argument(flag, short)
    given, rest = parser.parse_known_args([passwords.hidden(word) for word in words])
    hydras_flags, overrides = _separated(rest)
    # Hydra would look for a relative --config-path inside the installed package.
    folders = [
        each and str(Path(each).absolute()) for each in (given.config_path, given.config_dir)
    ]
    flags = dict(zip(_VALUED, [*folders, given.config_name], strict=True))
    path = given.config and Path(given.config).expanduser()
    if given.config_name and not path:
        path = _plain_config(given.config_name, [*filter(None, folders), "."])
        if path:
            flags["--config-name"] = flags["--config-path"] = None
    file = sources.read(path) if path else None
    overrides = [part for word in overrides for part in _expanded(word)]
    if not flags["--config-name"]:  # else the user's own defaults list has a say
        _refuse_groups_without_plus(overrides, folders[1])
        overrides = _implied(overrides) + overrides
    if file:
        typed = {word.partition("=")[0] for word in overrides}
        overrides = config_file.overrides_for(file, typed) + overrides
    own_flags = ["-m"] * given.multirun + [f"{flag}={v}" for flag, v in flags.items() if v]
    return CommandLine(own_flags + hydras_flags, overrides, file)


def _refuse(message: str) -> None:
    raise SettingError(f"{message}; islands --help shows the usage")


def _separated(words: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's own flags with their values, and the overrides. Argparse cannot take them mixed."""
    known = get_args_parser()._option_string_actions
    flags: list[str] = []
    overrides = []
    takes_value = False
    for word, following in itertools.zip_longest(words, words[1:], fillvalue=""):
        name = word.partition("=")[0]
        meant = [flag for flag in known if flag.startswith(name)] if len(name) > 2 else []
        action = known.get(name) or (known[meant[0]] if len(meant) == 1 else None)
        is_override = not word.startswith("-") and ("=" in word or word.startswith("~"))
        if action:
            flags.append(word)
        elif is_override and not word.startswith("=") and not word.endswith("="):
            overrides.append(word)
        elif is_override and not word.startswith("=") and (not following or "=" in following):
            overrides.append(word)  # an empty value
        elif takes_value and not word.startswith("-"):
            flags.append(word)
        elif word != "--":
            raise SettingError(_meant(word, words[words.index(word) + 1 :], [*known, "--config"]))
        takes_value = bool(action and action.nargs != 0 and "=" not in word)
    return flags, overrides


def _meant(word: str, following: list[str], flags: list[str]) -> str:
    """What to type in the place of a word that is neither a flag nor KEY=VALUE."""
    keys = [each.name for each in dataclasses.fields(schema.Job)]
    name, _, value = word.lstrip("-").partition("=")
    name = name.rstrip(":").replace("-", "_")
    name = schema.RENAMED.get(name, name)
    name = next((key for key in keys if key.lower() == name.lower()), name)
    values = [each.lstrip("=") for each in following[:2] if each != "="]
    has_value = values and not re.match(r"--|-[a-z]|[^\[{]*=", values[0])
    if word.lower().endswith((".yaml", ".yml")):
        return f"to take keys from a file, write --config {shlex.quote(word)}"
    if re.search(r"\.py(:[\w.]+)?$", word):
        reference = word if ":" in word else f"{word}:FUNCTION"
        return f"to minimise your own function, write problem.objective={reference}"
    if name.partition(".")[0] in keys:
        is_switch = isinstance(getattr(schema.Job, name, None), bool)
        value = value or (values[0] if has_value else "true" if is_switch else "VALUE")
        return f"write {name}={value}: a key takes no dashes, and no spaces around its ="
    if word.startswith("-"):
        hint = suggestion(word.partition("=")[0], flags + [f"{key}=" for key in keys])
        return f"there is no flag {word}{hint}; islands --help shows the usage"
    for group in config_file.GROUPS:
        if word.lower() in schema.options(group):
            return f"write {group}={word.lower()}"
    if word in COMMANDS:
        return f"{word} must be the first word: islands {word} {COMMANDS[word][0]}".strip()
    hint = suggestion(word, [*COMMANDS, "--help", "--version", "--multirun"])
    return f"{word!r} is neither a command nor KEY=VALUE{hint}; islands --help shows the usage"


def _expanded(word: str) -> list[str]:
    """To Hydra, ``method=[a,b]`` would mean merging two configs."""
    listed = re.fullmatch(r"method=(\[.*\])", word)
    return ["method=mixed", f"method.methods={listed[1]}"] if listed else [word]


def _implied(overrides: list[str]) -> list[str]:
    """An objective needs ``problem=custom``. A group added with + may choose a problem itself."""
    keys = {word.partition("=")[0] for word in overrides}
    adds_group = any(key.startswith("+") and "." not in key for key in keys)
    is_own = bool(keys & {"problem.objective", "problem.command"})
    is_implied = is_own and "problem" not in keys and not adds_group
    return ["problem=custom"] * is_implied


def _refuse_groups_without_plus(overrides: list[str], config_dir: str | None) -> None:
    for word in overrides:
        key = word.partition("=")[0]
        is_own = key.isidentifier() and key not in config_file.GROUPS
        if is_own and config_dir and Path(config_dir, key).is_dir():
            raise SettingError(f"{key}/ is a group of your own configs, so write +{word}")


def _plain_config(name: str, folders: list[str]) -> Path | None:
    """The file that ``--config-name`` names, if it just holds keys and has no defaults list."""
    for folder in folders:
        path = Path(folder, name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
        if path.is_file():
            return None if "defaults" in sources.read(path).keys else path
    return None
