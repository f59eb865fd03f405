"""The entry point."""

import importlib
import io
import os
import sys

import islands
from islands._checks import SettingError
from islands.cli.commands import COMMANDS
from islands.cli.exit_status import BAD_SETTING, FAILURE, INTERRUPTED, SUCCESS


def main() -> None:
    """Run the command, and exit: 0 on success, 1 on a failure, 2 on a bad setting."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's names must not fail in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except SettingError as error:
        print(f"islands: {error}", file=sys.stderr)
        status = BAD_SETTING
    except KeyboardInterrupt:
        print("islands: interrupted", file=sys.stderr)
        status = INTERRUPTED
    except BrokenPipeError:  # as in `islands --help | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = FAILURE
    sys.exit(status)


def _dispatch(words: list[str]) -> int:
    # Each branch imports only what it needs.
    if words and words[0] in COMMANDS:
        module = importlib.import_module(f"islands.cli.{words[0].replace('-', '_')}")
        return int(module.main(words[1:]))
    if "--version" in words:
        print(f"islands {islands.__version__}")
        return SUCCESS
    if "--help" in words or "-h" in words:
        from islands.cli.usage import help_text

        print(help_text())
        return SUCCESS
    from islands.cli.application import Application

    return Application(words).run()
