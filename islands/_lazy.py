"""Names of a package that load on first use, so that a worker does not pay for Numba or SciPy."""

import contextlib
import gc
import importlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """While code is imported or compiled, the garbage collector would walk it again and again."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def lazy_names(
    namespace: dict[str, Any], homes: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's ``__getattr__`` and ``__dir__``.

    ``homes`` gives the names in each module. Any other name in ``__all__`` is a subpackage.
    """
    package = namespace["__name__"]
    home_of = {name: home for home, names in homes.items() for name in names.split()}

    def load(name: str) -> Any:
        if name not in namespace["__all__"]:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with collector_paused():
            module = importlib.import_module(f"{package}.{home_of.get(name, name)}")
        namespace[name] = getattr(module, name) if name in home_of else module
        return namespace[name]

    return load, lambda: sorted({*namespace, *namespace["__all__"]})
