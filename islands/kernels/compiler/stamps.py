"""What a cached kernel depends on, so that an edit to one method recompiles no other."""

import functools
import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
# Parsing the files would take longer than loading the kernels does.
_IMPORT = re.compile(rb"^from islands([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def stamp_of(source: Path) -> str:
    """A digest of ``source``, of the compiler, and of the package's modules that they import."""
    found: set[Path] = set()
    waiting = [source, Path(__file__).with_name("tuned.py")]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _read(path)[1]
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in found))).hexdigest()


@functools.cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of the package that it imports."""
    try:
        text = source.read_bytes()
    except OSError:  # a notebook's cell; Numba compares the function's bytecode
        return b"", []
    imported = []
    for module, names in _IMPORT.findall(text):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        if not path.is_dir():
            imported.append(path.with_suffix(".py"))
            continue
        for name in re.findall(r"\w+", names.decode()):
            submodule = path / f"{name}.py"
            imported.append(submodule if submodule.is_file() else path / "__init__.py")
    return hashlib.sha256(text).digest(), imported
