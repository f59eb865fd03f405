"""Turning what goes wrong into what the user reads."""

import dataclasses
import re
import sys
import traceback
from pathlib import Path
from typing import Any

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import (
    ConfigAttributeError,
    ConfigKeyError,
    OmegaConfBaseException,
    ValidationError,
)

from islands._checks import SettingError, shown, suggestion
from islands.cli import schema
from islands.cli.yaml_file import YamlFile
from islands.problems.calls import EvaluationCrashError, ObjectiveError
from islands.reporting.store import without_password
from islands.runtime.transport.errors import RemoteTraceback

# The user's input is at fault, so a traceback would tell them nothing.
MISTAKES = (SettingError, HydraException, OmegaConfBaseException)


def show(error: BaseException, prefix: str = "", file: YamlFile | None = None) -> str:
    """Print an error, and return it in one line."""
    line = one_line(error, file)
    if not isinstance(error, (*MISTAKES, ObjectiveError, EvaluationCrashError)):
        print(without_password(_users_traceback(error)), file=sys.stderr)
    print(f"islands: {prefix}{line}", file=sys.stderr, flush=True)
    return line


def show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    """Print a warning without its place in the code."""
    print(f"islands: {message}", file=sys.stderr, flush=True)


def one_line(error: BaseException, file: YamlFile | None = None) -> str:
    """The cause, and where possible the mend. ``file`` may hold the key that is at fault."""
    return without_password(_worded(error, file))


def _worded(error: BaseException, file: YamlFile | None) -> str:
    text = str(error).strip()
    if isinstance(error, SettingError | ObjectiveError):
        return " ".join(text.split())
    if not isinstance(error, MISTAKES):
        return f"{type(error).__name__}: {text}".splitlines()[0]
    if isinstance(error, OverrideParseException):
        return (
            f"cannot read {error.override!r}: write KEY=VALUE, and put a value with spaces, "
            "accents or brackets in inner quotes, as in \"key='a value'\""
        )
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        allowed = ", ".join(error.options)
        hint = suggestion(name, error.options)
        return f"{_place(group, file)}{group} must be one of {allowed}; got {name!r}{hint}"
    behind = error.__cause__ or error.__context__
    cause = error if isinstance(error, OmegaConfBaseException) else behind
    if not isinstance(cause, OmegaConfBaseException):
        return " ".join(text.partition("\n\n")[0].split()).partition(" Search path:")[0]
    key = str(cause.full_key or cause.key or "")
    if isinstance(cause, ConfigKeyError | ConfigAttributeError):
        return unknown_key(key, file)
    detail = str(cause).splitlines()[0]
    if isinstance(cause, ValidationError) and isinstance(cause.value, str | int | float):
        value = cause.value if isinstance(cause.value, str) else shown(cause.value)
        return f"{_place(key, file)}cannot use {key}={value}: {_wanted(cause) or detail}"
    return f"{_place(key, file)}cannot use {key or 'the configuration'}: {detail}"


def _place(key: str, file: YamlFile | None) -> str:
    return f"{file.place(key)}: " if file and key in file.lines else ""


def _wanted(error: ValidationError) -> str | None:
    """What the schema takes in the place of the value that it refused."""
    kind = error.object_type
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    hint = next((each.type for each in fields if each.name == error.key), None)
    types = set(getattr(hint, "__args__", [hint])) - {type(None)}
    if types <= {int, float} and types:
        return "it must be a number, without quotes, a decimal comma or thousands separators"
    return "it must be true or false" if types == {bool} else None


def unknown_key(key: str, file: YamlFile | None = None) -> str:
    """The message for a key that the schema lacks."""
    keys = [each.name for each in dataclasses.fields(schema.Job)]
    of_custom = [each.name for each in dataclasses.fields(schema.Custom)]
    if key in schema.RENAMED:
        hint = f" (here it is {schema.RENAMED[key]!r})"
    elif key in of_custom:
        hint = f" (here it is 'problem.{key}')"
    elif key.removeprefix("problem.") in of_custom:
        hint = " (it belongs to problem=custom, with problem.objective)"
    elif key.rpartition(".")[2] in keys:
        hint = f" ({key.rpartition('.')[2]!r} is a key of the top level)"
    else:
        hint = "" if "." in key else suggestion(key, keys)
    return f"{_place(key, file)}there is no key {key!r}{hint}; islands --help lists the keys"


def _users_traceback(error: BaseException) -> str:
    """The traceback without this package's frames, if any others remain."""
    remote = isinstance(error.__cause__, RemoteTraceback)
    text = str(error.__cause__) if remote else "".join(traceback.format_exception(error))
    ours = re.escape(str(Path(__file__).parents[1]))
    trimmed = re.sub(rf'  File "({ours}/|<frozen ).*\n(    .*\n)*', "", text)
    text = (trimmed if '  File "' in trimmed else text).strip()
    # Python 3.10 does not print an exception's notes.
    return "\n".join([text, *(n for n in getattr(error, "__notes__", ()) if n not in text)])
