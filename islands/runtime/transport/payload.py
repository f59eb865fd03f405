"""Carrying the user's objective to another process."""

import contextlib
import importlib.abc
import importlib.util
import inspect
import io
import os
import pickle
import socket
import sys
import sysconfig
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from islands._checks import SettingError
from islands.problems.objective import Objective

_MOST_SOURCE_BYTES = 32 * 2**20

_replaced_modules: list[ModuleType | None] = []


@dataclass(frozen=True)
class Payload:
    """A pickled objective, with the surroundings that it was written for."""

    pickled: bytes
    machine: str
    folder: str
    arguments: tuple[str, ...]
    import_path: tuple[str, ...]
    sources: dict[str, tuple[str, bytes]]  # the user's own modules: name to file and text

    @classmethod
    def pack(cls, objective: Objective, purpose: str) -> "Payload":
        """Pickle ``objective``, or say why it cannot go to the other process of ``purpose``."""
        try:
            pickled = _with_script_names(objective)
        except Exception as error:
            raise SettingError(
                f"{purpose} runs the objective in another process, but {_culprit(objective)} "
                f"cannot be pickled ({' '.join(str(error).split())}); build it there, with "
                "islands.PerWorker(factory)"
            ) from error
        return cls._of(pickled, not objective.problem or bool(objective.constraints))

    @classmethod
    def for_jobs(cls, function: Any) -> "Payload":
        """Pickle the function of some independent jobs."""
        try:
            return cls._of(_with_script_names(function), with_sources=True)
        except Exception as error:
            raise SettingError(
                f"the problem cannot be pickled for another process ({error}); use "
                "islands.PerWorker(factory)"
            ) from error

    @classmethod
    def _of(cls, pickled: bytes, with_sources: bool) -> "Payload":
        path = tuple(os.path.abspath(entry) for entry in sys.path)
        sources = _users_sources() if with_sources else {}
        return cls(pickled, socket.gethostname(), os.getcwd(), tuple(sys.argv), path, sources)

    def unpack(self) -> Any:
        """The contents. On the caller's machine it gets the caller's folder and imports."""
        if socket.gethostname() == self.machine:
            sys.path[:] = dict.fromkeys([*self.import_path, *sys.path])
            with contextlib.suppress(OSError):
                os.chdir(self.folder)
        sys.argv[:] = self.arguments
        _ShippedModules.install(self.sources)
        contents, defined, script = pickle.loads(self.pickled)
        _publish(defined, script if socket.gethostname() == self.machine else None)
        return contents


class _NamingPickler(cloudpickle.Pickler):
    """Notes the functions and classes that travel by value, although they have a global name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._modules = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        self.defined: list[Any] = []

    def reducer_override(self, obj: Any) -> Any:
        is_code = inspect.isfunction(obj) or inspect.isclass(obj)
        home = sys.modules.get(obj.__module__) if is_code else None
        if home and home.__name__ in self._modules and getattr(home, obj.__qualname__, None) is obj:
            self.defined.append(obj)
        return super().reducer_override(obj)


def _with_script_names(contents: Any) -> bytes:
    file = io.BytesIO()
    pickler = _NamingPickler(file)
    # The list fills while the contents are pickled, and is pickled after them.
    pickler.dump((contents, pickler.defined, getattr(sys.modules["__main__"], "__file__", None)))
    return file.getvalue()


def _publish(defined: list[Any], script: str | None) -> None:
    """Give what the user's script defines its names here too.

    An objective may hand it to ``multiprocessing``, whose pickles find it by name alone.
    """
    for each in defined:
        module = sys.modules.get(each.__module__)
        if not getattr(module, "is_published", False):
            _replaced_modules.append(module)  # the worker's own main program is still running
            module = sys.modules[each.__module__] = ModuleType(each.__module__)
            vars(module)["is_published"] = True
        if script and each.__module__ == "__main__":
            vars(module)["__file__"] = script  # a child that is spawned runs it
        setattr(module, each.__qualname__, each)


def _culprit(objective: Objective) -> str:
    """The name of a part of the problem that cannot be pickled, followed down a few levels."""
    name, parts = "the objective", {"fun": objective.fun, "args": objective.args}
    parts["constraints"] = objective.constraints
    for depth in range(4):
        for label, part in parts.items():
            try:
                cloudpickle.dumps(part)
            except Exception:
                name = label if depth == 0 else f"{label} in {name}"
                parts = _parts_of(part)
                break
        else:
            break
    return name


def _parts_of(value: Any) -> dict[str, Any]:
    if isinstance(value, tuple | list):
        return {f"item {number}": each for number, each in enumerate(value)}
    if inspect.ismethod(value):
        return {"self": value.__self__}
    if inspect.isfunction(value):
        with contextlib.suppress(ValueError):
            used = inspect.getclosurevars(value)
            return {repr(name): each for name, each in {**used.globals, **used.nonlocals}.items()}
    return {repr(name): each for name, each in getattr(value, "__dict__", {}).items()}


def _users_sources() -> dict[str, tuple[str, bytes]]:
    """The Python modules that are loaded, and are not installed ones."""
    installed = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[2]) + os.sep)
    # A worker passes on what it was sent, since the files may not be on its machine.
    finders = [finder for finder in sys.meta_path if isinstance(finder, _ShippedModules)]
    sources, bytes_left = dict(finders[0].sources) if finders else {}, _MOST_SOURCE_BYTES
    for name, module in list(sys.modules.items()):
        is_module = issubclass(type(module), ModuleType)
        # This way of asking leaves a lazy module unloaded.
        file = object.__getattribute__(module, "__dict__").get("__file__") if is_module else None
        if name == "__main__" or not (isinstance(file, str) and file.endswith(".py")):
            continue
        if file.startswith(installed) or "site-packages" in file or "dist-packages" in file:
            continue
        with contextlib.suppress(OSError):
            text = Path(file).read_bytes()
            if (bytes_left := bytes_left - len(text)) >= 0:
                sources[name] = (file, text)
    return sources


class _ShippedModules(importlib.abc.MetaPathFinder, importlib.abc.SourceLoader):  # type: ignore[misc]
    """The last resort for an import: the caller's copy of a module that this machine lacks."""

    def __init__(self) -> None:
        self.sources: dict[str, tuple[str, bytes]] = {}

    @classmethod
    def install(cls, sources: dict[str, tuple[str, bytes]]) -> None:
        if not any(isinstance(finder, cls) for finder in sys.meta_path):
            sys.meta_path.append(cls())
        finder = next(finder for finder in sys.meta_path if isinstance(finder, cls))
        for name, source in sources.items():
            if finder.sources.get(name, source) != source:  # edited since this worker's last run
                sys.modules.pop(name, None)
        finder.sources.update(sources)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name in self.sources:
            return importlib.util.spec_from_loader(name, self)
        is_namespace = any(each.startswith(f"{name}.") for each in self.sources)
        return ModuleSpec(name, None, is_package=True) if is_namespace else None

    def get_filename(self, name: str) -> str:
        return self.sources[name][0]

    def get_data(self, path: str) -> bytes:
        return dict(self.sources.values())[path]
