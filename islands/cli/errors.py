"""Turning what goes wrong into what the user reads."""

import dataclasses
import re
import sys
import traceback
from pathlib import Path
from typing import Any

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from islands._checks import SettingError, suggestion
from islands.cli import schema
from islands.problems.calls import EvaluationCrashError, ObjectiveError
from islands.runtime.transport.errors import RemoteTraceback

# The user's input is at fault, so a traceback would tell them nothing.
MISTAKES = (SettingError, HydraException, OmegaConfBaseException, yaml.YAMLError)

_RENAMED = {"n_islands": "K", "island_size": "nu", "season_length": "T_mig", "rng": "seed"}


def show(error: BaseException, prefix: str = "") -> str:
    """Print an error, and return it in one line."""
    line = one_line(error)
    if not isinstance(error, (*MISTAKES, ObjectiveError, EvaluationCrashError)):
        print(_users_traceback(error), file=sys.stderr)
    print(f"islands: {prefix}{line}", file=sys.stderr, flush=True)
    return line


def show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    """Print a warning without its place in the code."""
    print(f"islands: {message}", file=sys.stderr, flush=True)


def one_line(error: BaseException) -> str:
    """The cause, and where possible the mend."""
    text = str(error).strip()
    if isinstance(error, SettingError | ObjectiveError):
        return " ".join(text.split())
    if not isinstance(error, MISTAKES):
        return f"{type(error).__name__}: {text}".splitlines()[0]
    if isinstance(error, yaml.YAMLError):
        return "not valid YAML: " + " ".join(text.split())
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read {error.override!r}: write KEY=VALUE, and put a value with spaces, "
            "accents or brackets in inner quotes, as in \"key='a value'\""
        )
    if isinstance(error, MissingConfigException):
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if allowed := error.options:
            return f"{group} must be one of {', '.join(allowed)}; got {name!r}" + suggestion(
                name, allowed
            )
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{found[1]} lists several values: add -m to sweep them (decimals take a point)"
    if found := re.search(r"Key '(.*?)' (is )?not in.*full_key: ([\w.]*)", text, re.S):
        return _unknown_key(found[3] or found[1])
    if found := re.match(r"Could not override '(.*?)'", text):
        return _unknown_key(found[1])
    return _with_omegaconf_cause(error, text.splitlines()[0])


def _unknown_key(key: str) -> str:
    keys = [each.name for each in dataclasses.fields(schema.Job)]
    hint = f" (here it is {_RENAMED[key]!r})" if key in _RENAMED else ""
    hint = hint or ("" if "." in key else suggestion(key, keys))
    return f"there is no key {key!r}{hint}; islands --help lists the keys"


def _with_omegaconf_cause(error: BaseException, line: str) -> str:
    cause = error.__cause__ or error.__context__
    if isinstance(cause, OmegaConfBaseException):
        detail = str(cause).splitlines()[0]
        line = line if detail in line else f"{line}: {detail}"
        if line.startswith("In '") and cause.full_key:  # a file's value: the key says more
            line = f"cannot use {cause.full_key}: {detail}"
    line = re.sub(r"is incompatible with type hint .*int.*", "is not a number", line)
    return line.replace("Error merging override", "cannot use")


def _users_traceback(error: BaseException) -> str:
    """The traceback without this package's frames, if any others remain."""
    remote = isinstance(error.__cause__, RemoteTraceback)
    text = str(error.__cause__) if remote else "".join(traceback.format_exception(error))
    ours = re.escape(str(Path(__file__).parents[1]))
    trimmed = re.sub(rf'  File "({ours}/|<frozen ).*\n(    .*\n)*', "", text)
    text = (trimmed if '  File "' in trimmed else text).strip()
    # Python 3.10 does not print an exception's notes.
    return "\n".join([text, *(n for n in getattr(error, "__notes__", ()) if n not in text)])
