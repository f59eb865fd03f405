"""Finding the user's function from ``module:function`` or ``file.py:function``."""

import functools
import importlib
import importlib.util
import linecache
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from islands._checks import SettingError, suggestion
from islands._text import is_wide, read_text


def load(key: str, reference: Any, folder: Path) -> Any:
    """The object that ``reference`` names. Files and modules are looked for in ``folder``."""
    source, _, name = str(reference or "").strip().rpartition(":")
    if not (source and name):
        raise SettingError(f"{key} must be module:function or file.py:function, got {reference!r}")
    if source.endswith(".py"):
        module = _from_file(key, (folder / Path(source).expanduser()).resolve())
    else:
        module = _from_name(key, source, folder)
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise SettingError(
            f"{key}: {source} has no {name!r}{suggestion(name, dir(module))}"
        ) from None


def _search_in(folder: Path) -> None:
    # Last, so that a user's signal.py or random.py does not stand in for the real one.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))


def _from_name(key: str, name: str, folder: Path) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise SettingError(f"{key}: {name!r} is neither a module's name nor a .py file")
    _search_in(folder)
    if is_wide(path := folder / f"{name.replace('.', '/')}.py"):
        return _from_file(key, path)
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the user's module is there, but something that it imports is not
        raise SettingError(f"{key}: no module {name!r} is installed, or is in {folder}") from None


@functools.cache
def _from_file(key: str, path: Path) -> ModuleType:
    if not path.is_file():
        raise SettingError(f"{key}: there is no file {path}")
    _search_in(path.parent)
    if path.stem.isidentifier() and path.stem != "__main__" and not is_wide(path):
        found = importlib.util.find_spec(path.stem)
        if found and found.origin and Path(found.origin).resolve() == path:
            return importlib.import_module(path.stem)
    # An import would not find this file or could not read it, so workers get its code.
    name = f"_islands_objective_{len(sys.modules)}"
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if is_wide(path):
        text = read_text(path)
        linecache.cache[str(path)] = len(text), None, text.splitlines(True), str(path)
        exec(compile(text, path, "exec"), vars(module))
    else:
        spec.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)
    return module
