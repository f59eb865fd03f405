"""Starting a function of this package in a new Python process."""

import sys
from pathlib import Path


def command(module: str, function: str, *arguments: str) -> list[str]:
    """The command line. It imports nothing from the working folder, and not the user's script."""
    program = (
        "import sys; del sys.path[0]; sys.path.append(sys.argv.pop(1)); "
        f"from {module} import {function}; {function}(*sys.argv[1:])"
    )
    return [sys.executable, "-c", program, str(Path(__file__).parents[3]), *arguments]
